name: capacity
description: Capacity, energy and efficiency. The cell is charged first, and is left full.
parameters:
  cycles: {default: 1, type: integer, min: 1}
  rate: {default: $cell.discharge_current, description: The current of the discharge}
  discharge_voltage: {default: $cell.discharge_voltage}
  rest: {default: $cell.rest_time, description: After each charge and each discharge}
analyses: [capacity]
layout: cycling
log: {period: 10 s, voltage: "${2 mV * cell.series}"}
steps:
  - include: charge
  - repeat: $cycles
    steps:
      - Rest for $rest
      - step: Discharge at $rate for ${2 * cell.capacity / rate} or until $discharge_voltage
        label: capacity
      - Rest for $rest
      - include: charge
