name: pulse
description: Resistance and power capability from current pulses.
parameters:
  method:
    default: hppc
    choices: [hppc, train]
    description: HPPC from full to empty, or the pulse train of Shen 2013 at the present SOC
  discharge_pulse: {default: "${min(1C - 0.5C * cell.lead_acid, cell.max_discharge_current)}"}
  charge_pulse: {default: "${min(0.75C - 0.55C * cell.lead_acid, cell.max_charge_current)}"}
  length: {default: 10 s, description: Of each HPPC pulse}
  relaxation: {default: 5 min, description: The rest after each HPPC pulse}
  soc_step: {default: 10 %, min: 1 %, max: 50 %, description: The discharge between sets of pulses}
  rate: {default: "${min(C/3 - 0.2C * cell.lead_acid, cell.max_discharge_current)}", description: Of that discharge}
  rest: {default: $cell.rest_time, description: Before each set of pulses}
  fine: {default: "${max(0.1 s, station.fastest_period)}", description: The logging period in an HPPC pulse}
  train_current: {default: "${min(0.065C, min(cell.max_charge_current, cell.max_discharge_current))}"}
  train_length: {default: 240 s, description: Of each pulse and rest of the train}
analyses: [pulse]
layout: pulse
log: {period: 10 s, voltage: "${1 mV * cell.series}"}
steps:
  - if: method is train
    period: 1 s
    steps:
      - Rest for $train_length
      - repeat: 2
        counts cycles: false
        steps:
          - Charge at $train_current for $train_length or until $cell.charge_voltage
          - Rest for $train_length
          - Discharge at $train_current for $train_length or until $cell.discharge_voltage
          - Rest for $train_length
    else:
      - include: charge
      - repeat: round(2 / soc_step)
        counts cycles: false
        steps:
          - Rest for $rest
          - step: Discharge at $discharge_pulse for $length or until $cell.discharge_voltage
            period: $fine
          - Rest for $relaxation (1 s period)
          - step: Charge at $charge_pulse for $length or until $cell.charge_voltage
            period: $fine
          - Rest for $relaxation (1 s period)
          - Discharge at $rate for ${soc_step * cell.capacity / rate} or until $cell.discharge_voltage then exit loop
      - Rest for $rest
