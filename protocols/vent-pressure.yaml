name: vent-pressure
description: >-
  Find the pressure at which a battery's own vent opens, by injecting air until the pressure stops
  rising (Cao 2015, section 4.2.2). The vent lets out hydrogen: work under an extractor.
parameters:
  most: {default: 5 psi, description: Ends the test if the vent has not opened by then}
  injections: {default: 40, type: integer, min: 2, max: 500, description: At most}
  settle: 10 s
period: 0.2 s
analyses: [vent-pressure]
layout: water-loss
steps:
  - Open valve
  - Rest for $settle
  - Close valve
  - {step: Rest for $settle, label: settled, save: {highest: last.pressure}}
  - set: {misses: 0}
  - repeat: $injections
    until: last.pressure > most or misses >= 2
    counts cycles: false
    steps:
      - step: Wait for the operator "Slowly inject about 2 ml of air and close the manual valve. Enter the volume"
        enter: {injected: ml}
      - {step: Rest for $settle, label: settled}
      - if: last.pressure > highest + 100 Pa
        steps:
          - set: {highest: last.pressure}
        else:
          - set: {misses: misses + 1}
  - Open valve
  - Rest for 30 s
