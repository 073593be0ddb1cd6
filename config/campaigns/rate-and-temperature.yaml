name: rate-and-temperature
description: What an 18650 cell delivers at two rates and two temperatures.
station: sim
cell: nmc-18650
on_failure: retry
runs:
  - name: discharge
    protocol:
      name: discharge
      parameters: {rate: 1C, temperature: 25 °C}
      period: 10 s
      steps:
        - Set chamber to 25 °C and soak for 20 min
        - Charge at 1C to $cell.charge_voltage until C/20
        - Set chamber to $temperature and soak for 30 min
        - Discharge at $rate until $cell.discharge_voltage
    sweep:
      temperature: [10 °C, 25 °C]
      rate: [1C, 2C]
