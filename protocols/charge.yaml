name: charge
description: Charge to full, at constant current and then constant voltage.
parameters:
  current: {default: $cell.charge_current}
  voltage: {default: $cell.charge_voltage}
  taper_current: {default: $cell.taper_current, description: The charge ends when the current has fallen to this}
  longest: {default: 48 h, description: The charge ends after this time in any case}
log: {period: 10 s, voltage: "${2 mV * cell.series}"}
steps:
  - step: Charge at $current to $voltage for $longest or until $taper_current
    label: charge
