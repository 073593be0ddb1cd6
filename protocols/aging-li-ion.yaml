name: aging-li-ion
description: Warm, full cycles of a lithium-ion cell at 1C, with a check-up at 25 °C every 50, until 20 % of the capacity is gone.
parameters:
  fade: 20 %
  cycles: {default: 3000, type: integer, min: 1, description: The most stress cycles}
  block: {default: 50, type: integer, min: 1}
  charge_rate: C/2
  discharge_rate: 1C
  temperature: 35 °C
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
      block: $block
      charge_rate: $charge_rate
      discharge_rate: $discharge_rate
      rest: 10 min
      chamber: $chamber
      temperature: $temperature
      impedance: $impedance
