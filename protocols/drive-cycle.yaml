name: drive-cycle
description: Repeat a drive profile from full until the cell is empty.
parameters:
  profile: {default: urban, description: "urban, highway, or a file of C-rates whose peak discharge is 1C"}
  peak:
    default: ${min(2C - 1.5C * cell.lead_acid, min(cell.max_discharge_current, 2.5 * cell.max_charge_current))}
    description: The largest discharge current. Regeneration reaches 0.4 of it
  passes: {default: 100, type: integer, min: 1, description: At most}
  discharge_voltage: {default: $cell.discharge_voltage}
analyses: [capacity]
steps:
  - include: charge
  - Rest for $cell.rest_time (10 s period)
  - repeat: $passes
    counts cycles: false
    steps:
      - Follow profile $profile scaled by ${peak / 1C} until voltage < $discharge_voltage then exit loop
  - Rest for 30 min
