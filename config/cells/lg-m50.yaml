# The parameters of Chen et al. 2020 (J. Electrochem. Soc. 167, 080534), as PyBaMM's set "Chen2020" gives them.
# The film resistance, the limits and the thermal figures are assumed.
name: lg-m50
description: LG M50, a 5 Ah NMC 811 and graphite cell in the 21700 format, simulated by a single-particle model
chemistry: li-ion
capacity: 5 Ah
charge_voltage: 4.2 V
discharge_voltage: 2.5 V
limits:
  min_voltage: 2.4 V
  max_voltage: 4.3 V
  max_charge_current: 5 A
  max_discharge_current: 15 A
  min_temperature: -25 °C
  max_temperature: 60 °C
particle:
  capacity: 5.1532 Ah
  negative:
    radius: 5.86 um
    diffusivity_m2_s: 3.3e-14
    empty: 0.02635
    full: 0.91062
    potential_v: >
      1.9793 * exp(-39.3631 * x) + 0.2482 - 0.0909 * tanh(29.8538 * (x - 0.1234))
      - 0.04478 * tanh(14.9159 * (x - 0.2769)) - 0.0205 * tanh(30.4444 * (x - 0.6103))
    exchange_current: 1.14051 A
    reaction_activation_j_mol: 35000
  positive:
    radius: 5.22 um
    diffusivity_m2_s: 4e-15
    empty: 0.85397
    full: 0.26385
    potential_v: >
      4.4875 - 0.8090 * x - 0.0428 * tanh(18.5138 * (x - 0.5542))
      - 17.7326 * tanh(15.7890 * (x - 0.3117)) + 17.5842 * tanh(15.9308 * (x - 0.3120))
    exchange_current: 10.1255 A
    reaction_activation_j_mol: 17800
  film_resistance: 10 mOhm
  recorded_intervals: 20
simulation:
  heat_capacity_j_k: 70
  cooling_w_k: 0.2
