name: aging-calendar
description: Storage at a set charge and temperature between reference tests, until the capacity has faded by `fade`.
parameters:
  fade: {default: 20 %, min: 0.1 %, max: 95 %, description: Of the first reference capacity}
  storage: {default: 28 days, description: Between reference tests}
  periods: {default: 12, type: integer, min: 1, description: The most periods of storage}
  soc: {default: 80 %, min: 5 %, max: 100 %, description: As a share of the latest capacity}
  temperature: 45 °C
  reference_temperature: 25 °C
  soak: 2 h
  reference_rate: $cell.discharge_current
  chamber: {default: "yes", choices: ["yes", "no"], description: Whether the station has one}
  impedance: {default: "no", choices: ["yes", "no"], description: Adds a sweep to each reference test}
period: 1 min
analyses:
  aging: {fade: $fade, against: time}
layout: aging
steps:
  - repeat: ${periods + 1}
    steps:
      - if: chamber is yes
        steps:
          - Set chamber to $reference_temperature and soak for $soak
      - include: reference-test
        with: {discharge_rate: $reference_rate, impedance: $impedance}
      - if: cycle == 1
        steps:
          - set: {first: measured}
      - if: cycle > periods or measured <= first * (1 - fade)
        steps:
          - Exit loop
      - if: soc < 100 %
        steps:
          - Discharge at $reference_rate until ${measured * (1 - soc)} or until $cell.discharge_voltage
      - if: chamber is yes
        steps:
          - Set chamber to $temperature
      - {step: Rest for $storage, label: storage, period: 30 min, tick: 10 s}
