# Copy this file, fill in each FILL-IN, and make the ratings, shunt and divider those of your own rack.
name: cao-rack
description: A rack for 12 V batteries, with the currents of Cao 2015, Table 3. The models are our choice.
instruments:
  supply:
    model: keysight-n5700
    address: FILL-IN              # such as TCPIP::192.0.2.10::5025::SOCKET
    max_current: 50 A
    max_voltage: 20 V
    remote_sense: true
  load:
    model: bk-8600
    address: FILL-IN              # its USB name as VISA shows it, or a serial port
    max_current: 125 A
    max_voltage: 60 V
    max_power: 1500 W
    remote_sense: true
  daq:
    model: ni-daq
    address: FILL-IN              # as NI MAX shows it, such as Dev1
    rate: 10 kHz
    current: {channel: ai0, shunt: 0.5 mOhm, range: 0.1 V}
    voltage: {channel: ai1, gain: 2}          # behind a 2:1 divider
    thermocouples: [ai2, ai3, ai4, ai5]       # type K
    cold_junction: built-in
    contactors: {supply: port0/line0, load: port0/line1}
    interlock: port0/line3
    analog_output: {channel: ao0, drives: load, gain: 24 A/V, mode: adds}
  chamber:
    model: watlow-f4
    address: FILL-IN              # such as COM4 or /dev/ttyUSB0
    min_temperature: -20 °C
    max_temperature: 60 °C
  pressure:
    model: omega-px409
    address: FILL-IN
  valve:
    model: numato-relay
    address: FILL-IN
    relay: 0
safe_state:
  valve: closed
  chamber: 25 °C
