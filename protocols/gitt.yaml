name: gitt
description: Solid diffusivity by galvanostatic intermittent titration, as in Shen 2013. The cell is charged first.
parameters:
  pulses: {default: 40, type: integer, min: 1}
  rate: {default: "${min(0.1C, cell.max_discharge_current)}"}
  length: {default: 15 min, description: Of each pulse}
  rest: {default: 30 min, description: After each pulse}
  first_rest: {default: 2 h, description: After the charge}
  discharge_voltage: {default: $cell.discharge_voltage, description: The pulse that reaches this is the last}
analyses: [gitt]
layout: gitt
steps:
  - include: charge
  - Rest for $first_rest (10 s period)
  - repeat: $pulses
    steps:
      - Discharge at $rate for $length or until $discharge_voltage then exit loop
      - Rest for $rest
  # A pulse that ended on voltage has had no rest yet.
  - if: abs(last.current) > rate / 2
    steps: [Rest for $rest]
