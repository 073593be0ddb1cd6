description: Keithley 2450 SourceMeter, as one bidirectional source for coin cells
driver: source
identity: {match: '^KEITHLEY INSTRUMENTS[^,]*,\s*MODEL 2450'}
# Its 200 V range gives only 105 mA, and is not used.
ratings:
  - {match: "2450", current: 1.05 A, voltage: 20 V}
errors: ":SYST:ERR?"
before_off:
  - {ask: "*LANG?", expect: SCPI, remedy: "Choose the SCPI command set in its system settings, and restart it."}
  # In its default off state it sources 0 V, which drains the cell. The setting is kept per source function.
  - {send: ":OUTP:CURR:SMOD HIMP", ask: ":OUTP:CURR:SMOD?", expect: HIMP}
  - {send: ":OUTP:VOLT:SMOD HIMP", ask: ":OUTP:VOLT:SMOD?", expect: HIMP}
connect:
  - {send: ":SENS:VOLT:RSEN {sense}", ask: ":SENS:VOLT:RSEN?", expect: "{sense}"}
  - {send: ":SENS:CURR:RSEN {sense}", ask: ":SENS:CURR:RSEN?", expect: "{sense}"}
  - ":SOUR:CURR:READ:BACK ON"
  - ":SOUR:VOLT:READ:BACK ON"
  - ":SENS:VOLT:NPLC 1"
  - ":SENS:CURR:NPLC 1"
constant_current:
  enter:
    - {send: ":SOUR:FUNC CURR", ask: ":SOUR:FUNC?", expect: CURR}
    - ':SENS:FUNC "VOLT"'
    - ":SENS:VOLT:RANG 20"
    - ":SOUR:CURR:RANG:AUTO 1"
  level:
    - {send: ":SOUR:CURR:VLIM {voltage}", ask: ":SOUR:CURR:VLIM?", expect: "{voltage}"}
    - {send: ":SOUR:CURR {current}", ask: ":SOUR:CURR?", expect: "{current}"}
  gives: [current, voltage]
constant_voltage:
  enter:
    - {send: ":SOUR:FUNC VOLT", ask: ":SOUR:FUNC?", expect: VOLT}
    - ':SENS:FUNC "CURR"'
    - ":SENS:CURR:RANG:AUTO 1"
    - ":SOUR:VOLT:RANG 20"
  level:
    - {send: ":SOUR:VOLT:ILIM {current}", ask: ":SOUR:VOLT:ILIM?", expect: "{current}"}
    - {send: ":SOUR:VOLT {voltage}", ask: ":SOUR:VOLT?", expect: "{voltage}"}
turn_on: ":OUTP ON"
turn_off: ":OUTP OFF"
is_on: ":OUTP?"
measure: [':READ? "defbuffer1", SOUR, READ']
