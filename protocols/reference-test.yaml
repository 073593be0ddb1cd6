name: reference-test
description: >-
  The check-up of the aging protocols: a full charge, the capacity, a pulse at half charge and optionally the
  impedance there. It ends full, and leaves the capacity in the variable `measured`.
parameters:
  charge_rate: $cell.charge_current
  charge_end: $cell.taper_current
  charge_time: {default: 0 h, description: "If not zero, the first charge lasts this long whatever the current"}
  discharge_rate: $cell.discharge_current
  rest: $cell.rest_time
  pulse_rate: $cell.charge_current
  pulse: 30 s
  impedance: {default: "no", choices: ["yes", "no"], description: Adds a sweep}
period: 30 s
log: {voltage: "${cell.series * 10 mV}"}
steps:
  - if: charge_time > 0 h
    steps:
      - Charge at $charge_rate to $cell.charge_voltage for $charge_time
    else:
      - Charge at $charge_rate to $cell.charge_voltage until $charge_end
  - {step: Rest for $rest, tick: 5 s}
  - step: Discharge at $discharge_rate for ${2 * cell.capacity / discharge_rate} or until $cell.discharge_voltage
    label: reference capacity
    save: {measured: last.charge}
  - {step: Rest for $rest, tick: 5 s}
  - Charge at $charge_rate to $cell.charge_voltage until ${measured / 2} or until $charge_end
  - {step: Rest for $rest, tick: 5 s}
  - step: Discharge at $pulse_rate to $cell.discharge_voltage for $pulse (1 s period)
    label: reference pulse
  - Rest for 10 min
  - if: impedance is yes
    steps:
      - Measure impedance from 1 kHz to 100 mHz at C/20 with 5 points per decade
  - Charge at $charge_rate to $cell.charge_voltage until $charge_end
