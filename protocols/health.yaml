name: health
description: >-
  One small charge pulse on a rested battery (Shen 2013, chapter 4), which gives its resistances, and names
  the weak cell where the cells are wired. Test at the same SOC and temperature as the baseline; Shen used 39 %.
parameters:
  rate: {default: 0.065C, description: Shen's 6.5 A on 100 Ah}
  pulse: 4 min
  relax: {default: 4 min, description: 30 min tells the apparent capacity far better}
  rest: {default: 10 h, description: Before the pulse; shorten it for a battery that has stood}
  baseline: {default: "", type: text, description: An earlier recording of this protocol}
analyses:
  health: {baseline: $baseline}
layout: pulse
steps:
  - Rest for $rest (1 min period)
  - Rest for $pulse
  - {step: Charge at $rate for $pulse, label: health pulse}
  - Rest for $relax
