# Copy this file and fill in each FILL-IN. With no DAQ, the supply and load do the measuring, and there
# is no temperature: use a cell file that sets no temperature limit.
name: budget-bench
description: One supply and one load.
instruments:
  supply:
    model: tdk-genesys
    address: FILL-IN              # such as COM3 or /dev/ttyUSB0
    baud: 9600
    unit: 6
    max_current: 60 A
    max_voltage: 12.5 V
    remote_sense: true
  load:
    model: rigol-dl3000
    address: FILL-IN              # such as TCPIP::192.0.2.11::INSTR, or its USB name
    max_current: 40 A
    max_power: 200 W
    remote_sense: true
