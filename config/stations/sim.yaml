name: sim
description: A simulated bench with the ratings of the rack in Cao 2015, Table 3.
instruments:
  supply: {model: simulated, max_current: 50 A, max_voltage: 60 V}
  load: {model: simulated, max_current: 125 A, max_voltage: 60 V}
  daq: {model: simulated}
  chamber: {model: simulated, min_temperature: -20 °C, max_temperature: 60 °C}
  pressure: {model: simulated}
  valve: {model: simulated}
simulation:
  initial_soc: 0.5
  seed: 1
