description: Kikusui PLZ-4W series electronic loads
driver: load
link: {baud: 19200}
identity: {match: '^KIKUSUI,\s*PLZ\d+W'}
# These are unconfirmed: state max_current, max_voltage and max_power from the nameplate in the station file.
ratings:
  - {match: PLZ664WA, current: 132 A, voltage: 150 V, power: 660 W}
  - {match: PLZ1004W, current: 200 A, voltage: 150 V, power: 1000 W}
errors: SYST:ERR?
settle: 0.2 s
ranges: [{share: 0.01, word: LOW}, {share: 0.1, word: MED}, {share: 1, word: HIGH}]
before_off: [SYST:REM]
connect:
  - INP:PROT:CLE
  - {send: INP 0, ask: "INP?", expect: "0"}
  - INP:TIM 0
limits:
  - {send: "VOLT:PROT:UND {undervoltage}", ask: "VOLT:PROT:UND?", expect: "{undervoltage}"}
  - VOLT:PROT:STAT 1
  # These two limit and do not trip.
  - CURR:PROT {max_current}
  - POW:PROT {max_power}
# Its range is unconfirmed, so the B&K's is assumed.
timer:
  arm: [{send: "INP:TIM {seconds}", ask: "INP:TIM?", expect: "{seconds}"}]
  disarm: [INP:TIM 0]
  longest: 60000 s
constant_current:
  enter:
    - {wait: 0.3 s}
    - {send: FUNC CC, ask: "FUNC?", expect: CC}
    - CURR:RANG {range}
  level:
    - {send: "CURR {current}", ask: "CURR?", expect: "{current}"}
constant_voltage:
  enter:
    - {wait: 0.3 s}
    - {send: FUNC CV, ask: "FUNC?", expect: CV}
    - CURR:RANG {range}
  level:
    - {send: "VOLT {voltage}", ask: "VOLT?", expect: "{voltage}"}
turn_on: INP 1
turn_off: INP 0
is_on: INP?
measure: ["MEAS:VOLT?", "MEAS:CURR?"]
release:
  - {send: SYST:LOC, optional: true}
