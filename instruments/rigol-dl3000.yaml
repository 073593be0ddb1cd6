description: Rigol DL3000 series electronic loads
driver: load
link: {baud: 9600, serial_command_end: CRLF}
identity: {match: '^RIGOL TECHNOLOGIES,\s*DL30'}
ratings:
  - {match: DL3021, current: 40 A, voltage: 150 V, power: 200 W}
  - {match: DL3031, current: 60 A, voltage: 150 V, power: 350 W}
errors: ":SYST:ERR?"
settle: 0.2 s
ranges: [{share: 0.1, word: MIN}, {share: 1, word: MAX}]
connect:
  # Not read back: on a real unit that query disagreed with the display.
  - ":SOUR:FUNC:MODE FIX"
  - {send: ":SOUR:SENS {sense}", ask: ":SOUR:SENS?", expect: "{sense}"}
# Its OCP and OPP commands test the source and protect nothing. VLIM is taken to be an upper limit.
limits:
  - ":SOUR:CURR:VON {undervoltage}"
  - ":SOUR:CURR:VLIM {overvoltage}"
  - {send: ":SOUR:CURR:ILIM {max_current}", ask: ":SOUR:CURR:ILIM?", expect: "{max_current}"}
  - ":SOUR:VOLT:ILIM {max_current}"
constant_current:
  enter:
    - {send: ":SOUR:FUNC CURR", ask: ":SOUR:FUNC?", expect: CC}
    - ":SOUR:CURR:RANG {range}"
  level:
    - {send: ":SOUR:CURR {current}", ask: ":SOUR:CURR?", expect: "{current}"}
constant_voltage:
  enter:
    - {send: ":SOUR:FUNC VOLT", ask: ":SOUR:FUNC?", expect: CV, wait: 50 ms}
  level:
    - {send: ":SOUR:VOLT {voltage}", ask: ":SOUR:VOLT?", expect: "{voltage}"}
turn_on: ":SOUR:INP:STAT ON"
turn_off: ":SOUR:INP:STAT OFF"
is_on: ":SOUR:INP:STAT?"
measure: [":MEAS:VOLT?", ":MEAS:CURR?"]
status:
  ask: ":STAT:QUES:COND?"
  faults: {1: overcurrent, 3: overpower, 9: reverse voltage, 11: reverse voltage, 12: overvoltage, 13: protection shutdown}
