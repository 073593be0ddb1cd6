description: B&K Precision 8600 series electronic loads
driver: load
identity: {match: '^B&K PRECISION,\s*86'}
ratings:
  - {match: ',\s*8600B?\s*,', current: 30 A, voltage: 120 V, power: 150 W}
  - {match: ',\s*8601B?\s*,', current: 60 A, voltage: 120 V, power: 250 W}
  - {match: ',\s*8610B?\s*,', current: 120 A, voltage: 120 V, power: 750 W}
  - {match: ',\s*8614B?\s*,', current: 240 A, voltage: 120 V, power: 1500 W}
errors: SYST:ERR?
settle: 0.2 s
ranges: [{share: 0.1}, {share: 1}]
before_off: [SYST:REM]
connect:
  - FUNC:MODE FIX
  - FUNC CURR
  - CURR 0
  # PROT:CLE restores the input to its state before a trip, so it comes between two INP OFF, at no current.
  - INP OFF
  - PROT:CLE
  - {send: INP OFF, ask: "INP?", expect: "0"}
  - {send: "REM:SENS {sense}", ask: "REM:SENS?", expect: "{sense}"}
  - {send: INP:TIM 0, optional: true}
limits:
  - {send: "CURR:PROT {max_current}", ask: "CURR:PROT?", expect: "{max_current}"}
  - CURR:PROT:DEL 1
  - CURR:PROT:STAT ON
  - POW:PROT {max_power}
  # No true cut-off: unlatched, it should stop sinking below this and start again above it.
  - {send: VOLT:LATC OFF, optional: true}
  - {send: "VOLT:ON {undervoltage}", optional: true}
# Documented for the ITECH IT8800 that this is built on, and unconfirmed on a B&K.
timer:
  arm: [{send: "INP:TIM:DEL {seconds}", ask: "INP:TIM:DEL?", expect: "{seconds}"}, INP:TIM 1]
  disarm: [{send: INP:TIM 0, optional: true}]
  longest: 60000 s
constant_current:
  enter:
    - {send: FUNC CURR, ask: "FUNC?", expect: CURR|CURRENT}
    - CURR:RANG {range}
  level:
    - {send: "CURR {current}", ask: "CURR?", expect: "{current}"}
constant_voltage:
  enter:
    - {send: FUNC VOLT, ask: "FUNC?", expect: VOLT|VOLTAGE}
    - CURR:RANG {range}
  level:
    - {send: "VOLT {voltage}", ask: "VOLT?", expect: "{voltage}"}
turn_on: INP ON
turn_off: INP OFF
is_on: INP?
measure: ["MEAS:VOLT?", "MEAS:CURR?"]
status:
  ask: STAT:QUES:COND?
  # Bit 14 is set in normal running.
  faults:
    1: overcurrent
    3: overpower
    4: overheated
    9: reverse voltage
    11: reverse voltage
    12: overvoltage
    13: protection shutdown
release: [SYST:LOC]
