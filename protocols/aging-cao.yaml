name: aging-cao
description: >-
  The aging schedule of Cao 2015, section 2.5.3, for a 12 V, 70 Ah lead-acid battery: blocks of eight deep cycles
  between 20-hour capacity tests, until 35 % of the capacity is gone.
parameters:
  fade: 35 %
  cycles: {default: 1000, type: integer, min: 1, description: The most stress cycles}
  temperature: {default: 25 °C, description: Of the stress cycles; the thesis holds it constant but gives no value}
  chamber: {default: "yes", choices: ["yes", "no"], description: Whether the station has one}
  impedance: {default: "no", choices: ["yes", "no"], description: Adds a sweep to each reference test}
analyses:
  aging: {fade: $fade}
layout: aging
steps:
  - include: aging
    with:
      fade: $fade
      cycles: $cycles
      block: 8
      discharge_rate: 75 A
      discharge_end: 3.5 A
      charge_rate: 45 A
      charge_voltage: 14.5 V
      charge_end: 7 A
      rest: 4 h
      chamber: $chamber
      temperature: $temperature
      soak: 4 h
      reference_charge_rate: C/5
      reference_charge_time: 24 h
      reference_rate: C/20
      reference_rest: 4 h
      impedance: $impedance
