name: eis
description: An impedance spectrum at the present SOC, and optionally more after equal discharges.
parameters:
  highest: {default: 1 kHz}
  lowest: {default: 10 mHz}
  amplitude: {default: "${min(C/20, cell.max_discharge_current / 2.2)}"}
  points_per_decade: {default: 6, type: integer, min: 1, max: 50}
  spectra: {default: 1, type: integer, min: 1}
  soc_step: {default: 20 %, min: 1 %, max: 100 %, description: The discharge between spectra}
  rest: {default: 30 min, description: Before each spectrum}
analyses: [eis]
layout: eis
steps:
  - set: {done: 0}
  - repeat: $spectra
    steps:
      - if: done > 0
        steps:
          - Discharge at $cell.discharge_current until ${soc_step * cell.capacity} or until $cell.discharge_voltage then end
      - Rest for $rest (10 s period)
      - Measure impedance from $highest to $lowest at $amplitude with $points_per_decade points per decade
      - set: {done: done + 1}
