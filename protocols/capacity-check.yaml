name: capacity-check
description: The 20-hour capacity of a 12 V, 70 Ah lead-acid battery.
parameters: {cycles: 3, rate: C/5}
period: 1 s
steps:
  - Set chamber to 25 °C and soak for 30 min
  - repeat: $cycles
    steps:
      - Charge at $rate until 14.3 V
      - Hold at 14.3 V for 24 h or until C/50
      - Rest for 4 h
      - Discharge at 3.5 A until 10.5 V
