description: TDK-Lambda Genesys supplies, in their serial language
driver: supply
link: {baud: 9600, command_end: CR, reply_end: CR, unit: 6}
identity:
  select: ADR {unit}
  ask: IDN?
  match: 'LAMBDA,\s*GENH?\s*(?P<volts>\d+(\.\d+)?)-(?P<amps>\d+(\.\d+)?)'
  serial: SN?
acknowledge: OK
checksum: true
# A service request, which can come at any time.
ignore: '^!\d\d'
refusals:
  E01: the voltage is above its rating or too near the overvoltage protection
  E02: the voltage is below the undervoltage limit
  E04: the overvoltage protection is too near the voltage
  E06: the undervoltage limit is above the voltage
  E07: a fault is keeping the output off
  C01: unknown command
  C02: a parameter is missing
  C03: bad parameter
  C05: out of range
overvoltage: {ratio: 1.06, above_by_share: 0.051, lowest_share: 0.084}
connect:
  - RMT REM
  - UVL 0
  - PV 0
  - PC 0
  # Foldback trips in constant current, and auto-start would turn it on after a power cut.
  - {send: FLD OFF, ask: "FLD?", expect: "OFF"}
  - {send: AST OFF, ask: "AST?", expect: "OFF"}
limits:
  - {send: "OVP {overvoltage}", ask: "OVP?", expect: "{overvoltage}"}
constant_current:
  level:
    - {send: "PV {voltage}", ask: "PV?", expect: "{voltage}"}
    - {send: "PC {current}", ask: "PC?", expect: "{current}"}
turn_on: OUT ON
turn_off: OUT OFF
is_on: OUT?
measure: ["MV?", "MC?"]
status:
  ask: FLT?
  hexadecimal: true
  faults: {1: mains failure, 2: overheated, 3: foldback, 4: overvoltage, 5: shut off, 7: enable input open}
release: [RMT LOC]
