description: Keysight (Agilent) N5700 and N8700 series supplies
driver: supply
identity: {match: '^(Agilent|Keysight)[^,]*,\s*N[58]7\d\d'}
# For another of the series, give max_current and max_voltage in the station file.
ratings:
  - {match: N5763A, current: 120 A, voltage: 12.5 V}
  - {match: N5764A, current: 76 A, voltage: 20 V}
  - {match: N5767A, current: 25 A, voltage: 60 V}
errors: SYST:ERR?
overvoltage: {ratio: 1.06, lowest_share: 0.084}
connect:
  - SYST:COMM:RLST REM
  - VOLT:LIM:LOW 0
  - VOLT 0
  - CURR 0
  - OUTP:PROT:CLE
  - {send: OUTP OFF, ask: "OUTP?", expect: "0"}
  # It has no level of its own, and would trip as soon as a charge runs at constant current.
  - {send: CURR:PROT:STAT OFF, ask: "CURR:PROT:STAT?", expect: "0"}
  # Stay off after a power cut.
  - {send: OUTP:PON:STAT RST, optional: true}
# The voltage was zeroed above, so the protection may go down as well as up.
limits:
  - {send: "VOLT:PROT {overvoltage}", ask: "VOLT:PROT?", expect: "{overvoltage}"}
constant_current:
  level:
    - {send: "VOLT {voltage}", ask: "VOLT?", expect: "{voltage}"}
    - {send: "CURR {current}", ask: "CURR?", expect: "{current}"}
turn_on: OUTP ON
turn_off: OUTP OFF
is_on: OUTP?
measure: ["MEAS:VOLT?", "MEAS:CURR?"]
status:
  ask: STAT:QUES:COND?
  faults: {0: overvoltage, 1: overcurrent, 2: mains failure, 4: overheated, 9: inhibited}
release: [SYST:COMM:RLST LOC]
