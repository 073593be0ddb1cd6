name: rate
description: Capacity and energy at each of several rates of discharge, each from a full charge. The cell is left full.
parameters:
  rates:
    default: [C/5, C/2, 1C, 2C]
    description: One that is over the cell's or the station's limit runs at that limit
  rest: {default: $cell.rest_time, description: After each charge and each discharge}
analyses: [rate]
layout: cycling
log: {period: 10 s, voltage: "${2 mV * cell.series}"}
steps:
  - include: charge
  - for each: {rate: $rates}
    counts cycles: true
    steps:
      - Rest for $rest
      - step: Discharge at ${min(rate, cell.max_discharge_current)} until $cell.discharge_voltage
        label: rate
      - Rest for $rest
      - include: charge
