name: cccv
description: Cycles of CCCV charge and constant-current discharge.
parameters:
  cycles: {default: 2, type: integer, min: 1}
  charge_current: {default: $cell.charge_current}
  charge_voltage: {default: $cell.charge_voltage}
  taper_current: {default: $cell.taper_current, description: The charge ends when the current has fallen to this}
  discharge_current: {default: "${min(cell.charge_current, cell.max_discharge_current)}"}
  discharge_voltage: {default: $cell.discharge_voltage}
  rest: {default: 30 min, description: After each charge and each discharge}
analyses: [capacity]
layout: cycling
log: {period: 10 s, voltage: "${2 mV * cell.series}"}
steps:
  - repeat: $cycles
    steps:
      - include: charge
        with: {current: $charge_current, voltage: $charge_voltage, taper_current: $taper_current}
      - Rest for $rest
      - Discharge at $discharge_current for ${2 * cell.capacity / discharge_current} or until $discharge_voltage
      - Rest for $rest
