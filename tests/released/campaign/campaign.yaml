name: rates
station: bench.yaml
cell: ideal.yaml
estimators: coulomb
speed: 10
protocol:
  parameters: {current: 1 A}
  steps:
    - step: Rest for 2 s
      save: {rested: last.voltage}
    - Discharge at $current for 36 s or until dV/dt > 1 V/s or until ${rested - 0.9 V}
runs:
  - sweep: {current: [1 A, 2 A, 3 A]}
