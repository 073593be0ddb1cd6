# A reset turns this supply's output ON, and so does power-up in remote mode.
description: Sorensen (AMETEK) SG series supplies
driver: supply
link: {baud: 19200, serial_command_end: CR}
identity: {match: '^Sorensen,\s*SG[A-Z]\s*(?P<volts>\d+(\.\d+)?)[/X](?P<amps>\d+(\.\d+)?)'}
errors: SYST:ERR?
settle: 0.2 s
before_off: [SYST:LOCAL OFF]
connect:
  - SOUR:VOLT 0
  - SOUR:CURR 0
  - SOUR:VOLT:PROT:CLE
  - {send: OUTP:STAT OFF, ask: "OUTP:STAT?", expect: "0"}
  - OUTP:PROT:FOLD 0
limits:
  - {send: "SOUR:VOLT:PROT {overvoltage}", ask: "SOUR:VOLT:PROT?", expect: "{overvoltage}"}
  - SOUR:VOLT:LIM {max_voltage}
  - SOUR:CURR:LIM {max_current}
constant_current:
  level:
    - {send: "SOUR:VOLT {voltage}", ask: "SOUR:VOLT?", expect: "{voltage}"}
    - {send: "SOUR:CURR {current}", ask: "SOUR:CURR?", expect: "{current}"}
turn_on: OUTP:STAT ON
turn_off: OUTP:STAT OFF
is_on: OUTP:STAT?
measure: ["MEAS:VOLT?", "MEAS:CURR?"]
status:
  # STAT:QUES always reads 0 on this supply.
  ask: STAT:PROT:COND?
  faults: {3: overvoltage, 4: overheated, 5: external shutdown, 6: foldback}
# It is left in remote mode: in local mode the knobs would take over the output.
