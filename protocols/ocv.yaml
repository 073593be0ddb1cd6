name: ocv
description: Open-circuit voltage against SOC, on discharge and on charge. The cell is charged first, and is left full.
parameters:
  method:
    default: pulses
    choices: [pulses, slow]
    description: Pulses and long rests as in Cao 2015, or one slow discharge and charge
  rate: {default: "${min(C/20, min(cell.max_charge_current, cell.max_discharge_current))}"}
  soc_step: {default: "${10 % - 5 % * (1 - cell.lead_acid)}", min: 0.5 %, max: 25 %, description: What each pulse passes}
  rest: {default: "${min(2 * cell.rest_time, 4 h)}", description: After each pulse}
analyses: [ocv]
log: {period: 1 min, voltage: "${2 mV * cell.series}"}
steps:
  - include: charge
  - Rest for $rest
  - set: {whole: "cell.capacity / rate"}
  - if: method is slow
    steps:
      - Discharge at $rate for ${2 * whole} or until $cell.discharge_voltage
      - Rest for $rest
      - Charge at $rate for ${2 * whole} or until $cell.charge_voltage
    else:
      - repeat: round(2 / soc_step)
        counts cycles: false
        steps:
          - Discharge at $rate for ${soc_step * whole} or until $cell.discharge_voltage then exit loop
          - Rest for $rest
      - Rest for $rest
      - repeat: round(2 / soc_step)
        counts cycles: false
        steps:
          - Charge at $rate for ${soc_step * whole} or until $cell.charge_voltage then exit loop
          - Rest for $rest
  - include: charge
  - Rest for $rest
