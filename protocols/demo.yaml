name: demo
description: One CCCV charge and one discharge.
steps:
  - Rest for 5 min
  - Charge at 1C to $cell.charge_voltage until C/20
  - Rest for 20 min
  - Discharge at 1C until $cell.discharge_voltage
  - Rest for 20 min
