name: manual
description: Drive the station by hand from the dashboard, within the usual limits. Everything is recorded.
parameters:
  period: {default: 1 s, description: Time between logged rows}
period: $period
steps:
  - Wait for the operator "Manual control"
