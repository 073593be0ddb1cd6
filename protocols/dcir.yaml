name: dcir
description: DC resistance at the present SOC, from the pulses of IEC 61960 or ISO 12405.
parameters:
  method:
    default: iec
    choices: [iec, iso]
    description: IEC 61960's step between two loads, or ISO 12405's discharge and charge pulses
  current:
    default: "${min(1C, cell.max_discharge_current)}"
    description: The highest current of discharge. ISO 12405 asks for the most that the maker allows
  charge_current: {default: "${min(0.75 * current, cell.max_charge_current)}", description: Of ISO 12405's charge pulse}
  rest: {default: $cell.rest_time, description: Before the pulses}
  fine: {default: "${max(0.1 s, station.fastest_period)}", description: The logging period in a pulse}
analyses: [dcir]
layout: pulse
log: {period: 10 s, voltage: "${1 mV * cell.series}"}
steps:
  - Rest for $rest
  - if: method is iec
    period: $fine
    steps:
      - Discharge at ${current / 5} for 10 s or until $cell.discharge_voltage
      - Discharge at $current for 1 s or until $cell.discharge_voltage
    else:
      - Discharge at $current for 18 s or until $cell.discharge_voltage
      - Discharge at ${0.75 * current} for 102 s or until $cell.discharge_voltage
      - Rest for 40 s
      - Charge at $charge_current for 20 s or until $cell.charge_voltage
  - Rest for 40 s (1 s period)
