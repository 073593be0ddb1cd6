name: capacity-temperature
description: Capacity at each of several temperatures, as in Cao 2015, section 3.2.
parameters:
  temperatures: {default: [-15 °C, 0 °C, 10 °C, 25 °C, 40 °C, 50 °C]}
  rate: {default: $cell.discharge_current, description: The current of the discharge}
  charge_temperature: {default: 25 °C}
  soak: {default: $cell.rest_time, description: The time at each temperature before current flows}
analyses: [capacity]
layout: cycling
log: {period: 30 s, voltage: "${2 mV * cell.series}"}
steps:
  - for each: {temperature: $temperatures}
    counts cycles: true
    steps:
      - Set chamber to $charge_temperature and soak for $soak
      - include: charge
      - Rest for $cell.rest_time
      - Set chamber to $temperature and soak for $soak
      - Discharge at $rate for ${2 * cell.capacity / rate} or until $cell.discharge_voltage
  - Set chamber to $charge_temperature and soak for $soak
  - include: charge
