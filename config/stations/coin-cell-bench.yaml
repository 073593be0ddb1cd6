# Copy this file and fill in each FILL-IN. Leave a DAQ off a coin cell: a board without power drains it in hours.
name: coin-cell-bench
description: One SourceMeter that charges and discharges, and a chamber.
instruments:
  source:
    model: keithley-2450
    address: FILL-IN              # such as TCPIP::192.0.2.12::INSTR
    remote_sense: true
  chamber:
    model: espec
    address: FILL-IN              # such as COM5, or 192.0.2.13:57732
    min_temperature: -20 °C
    max_temperature: 60 °C
