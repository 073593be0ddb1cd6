name: aging
description: >-
  Blocks of stress cycles between reference tests, until the capacity has faded by `fade` or `cycles` are done.
  The defaults suit any cell; aging-cao and aging-li-ion are presets of it.
parameters:
  fade: {default: 20 %, min: 0.1 %, max: 95 %, description: Of the first reference capacity}
  cycles: {default: 1000, type: integer, min: 1, description: The most stress cycles}
  block: {default: 25, type: integer, min: 1, description: Stress cycles between reference tests}
  discharge_rate: C/2
  discharge_end: {default: 0 A, description: "If not zero, the discharge goes on at constant voltage down to this"}
  charge_rate: $cell.charge_current
  charge_voltage: $cell.charge_voltage
  charge_end: C/20
  rest: {default: 30 min, description: After each stress cycle}
  chamber: {default: "yes", choices: ["yes", "no"], description: Whether the station has one}
  temperature: {default: 25 °C, description: Of the stress cycles}
  reference_temperature: 25 °C
  soak: 1 h
  reference_charge_rate: $cell.charge_current
  reference_charge_time: {default: 0 h, description: "If not zero, the reference charge lasts this long"}
  reference_rate: $cell.discharge_current
  reference_rest: $cell.rest_time
  impedance: {default: "no", choices: ["yes", "no"], description: Adds a sweep to each reference test}
period: 30 s
log: {voltage: "${cell.series * 10 mV}"}
analyses:
  aging: {fade: $fade}
layout: aging
steps:
  - set: {done: 0, first: 0 Ah}
  - repeat: ${cycles + 1}
    counts cycles: false
    steps:
      - Next cycle
      - if: chamber is yes
        steps:
          - if: temperature != reference_temperature or done == 0
            steps:
              - Set chamber to $reference_temperature and soak for $soak
      - include: reference-test
        with:
          charge_rate: $reference_charge_rate
          charge_time: $reference_charge_time
          discharge_rate: $reference_rate
          rest: $reference_rest
          impedance: $impedance
      - if: done == 0
        steps:
          - set: {first: measured}
      - if: done >= cycles or measured <= first * (1 - fade)
        steps:
          - Exit loop
      - if: chamber is yes and temperature != reference_temperature
        steps:
          - Set chamber to $temperature and soak for $soak
      - repeat: ${min(block, cycles - done)}
        counts cycles: true
        steps:
          - if: discharge_end == discharge_end * 0
            steps:
              - Discharge at $discharge_rate until $cell.discharge_voltage
            else:
              - Discharge at $discharge_rate to $cell.discharge_voltage until $discharge_end
          - Charge at $charge_rate to $charge_voltage until $charge_end
          - {step: Rest for $rest, tick: 5 s}
      - set: {done: "min(done + block, cycles)"}
