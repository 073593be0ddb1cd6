name: leak-test
description: >-
  Test a rested battery and its hoses for leaks. A first hold at no pressure measures the battery's own
  gassing, which would otherwise hide a leak in the second.
parameters:
  hold: 30 min
  settle: 1 min
period: 5 s
analyses: [leak-test]
layout: water-loss
steps:
  - Open valve
  - Rest for $settle
  - Close valve
  - {step: Rest for $hold, label: baseline}
  - step: Wait for the operator "Inject air up to about 1 psi, below the vent pressure, and close the manual valve. Enter the volume"
    enter: {injected: ml}
  - Rest for $settle
  - {step: Rest for $hold, label: hold}
  - Open valve
  - Rest for $settle
