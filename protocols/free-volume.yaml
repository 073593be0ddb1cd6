name: free-volume
description: >-
  Measure the gas space of a sealed battery and its hoses with a syringe (Cao 2015, section 4.2.2).
  The battery must have rested for some hours, since its own gas would add to the pressure.
parameters:
  pushes: {default: 5, type: integer, min: 2, max: 50}
  settle: 20 s
  most: {default: 1.5 psi, description: Ends the pushes; keep it below the battery's own vent pressure}
analyses: [free-volume]
layout: water-loss
steps:
  - Open valve
  - step: Wait for the operator "Draw air into the syringe, fit it and open the manual valve. Enter the air that it holds"
    enter: {syringe: ml}
  - Rest for $settle
  - Close valve
  - {step: Rest for $settle, label: settled}
  - repeat: $pushes
    until: last.pressure > most
    counts cycles: false
    steps:
      - step: Wait for the operator "Push the piston in by about 1 ml and hold it there. Enter this push alone"
        enter: {pushed: ml}
      - {step: Rest for $settle, label: settled}
  - Open valve
  - Rest for $settle
