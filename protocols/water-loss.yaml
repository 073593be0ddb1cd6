name: water-loss
description: >-
  Cycle a valve-regulated lead-acid battery at a set temperature, and measure its water loss by gas balance
  (Cao 2015, chapter 4). The gas is hydrogen and oxygen: lead the valve's outlet outdoors.
parameters:
  temperature: {default: [40 °C], description: One or several; fitting the rate models needs two}
  voltage: {default: [$cell.charge_voltage], description: Of the charge; one or several}
  cycles: {default: 1, type: integer, min: 1, description: At each temperature and voltage}
  charge_rate: C/2
  discharge_rate: C/2
  hold: {default: 8 h, description: Time at constant voltage after the bulk of the charge}
  rest: 2 h
  soak: 3 h
  chamber: {default: "yes", choices: ["yes", "no"], description: Whether the station has one}
  relief: {default: 1.5 psi, description: Opens the valve; keep it below the battery's own vent pressure}
  reseat: 0.5 psi
period: 10 s
estimators: [water-loss]
analyses: [water-loss]
layout: water-loss
steps:
  - Relieve pressure at $relief down to $reseat
  - for each: {air: $temperature}
    steps:
      - if: chamber is yes
        steps:
          - Set chamber to $air and soak for $soak
      - for each: {top: $voltage}
        steps:
          - repeat: $cycles
            counts cycles: true
            steps:
              - Charge at $charge_rate to $top until C/10
              - Charge at $charge_rate to $top for $hold
              - Rest for $rest
              - Discharge at $discharge_rate to $cell.discharge_voltage until C/20
              - Rest for $rest
