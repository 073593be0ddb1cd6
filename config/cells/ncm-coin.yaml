# A laboratory half cell of the kind that Shen 2013 (chapter 5) tests by GITT. Every number is assumed.
name: ncm-coin
description: A 2032 coin cell, NCM against lithium
chemistry: li-ion
capacity: 4 mAh
charge_voltage: 4.2 V
discharge_voltage: 3.0 V
limits:
  min_voltage: 2.7 V
  max_voltage: 4.35 V
  max_charge_current: 12 mA
  max_discharge_current: 25 mA
particle:
  positive:
    radius: 5 um
    diffusivity_m2_s: 3e-15      # 3e-11 cm²/s at 25 °C, at every SOC
    empty: 0.95
    full: 0.35
    potential_v: 3.7 + 0.17 * (0.95 - x) + 1.10556 * (0.95 - x) ** 2 - 0.7 * exp(-70 * (0.95 - x))
    exchange_current: 5 mA
    diffusion_activation_j_mol: 25000
    reaction_activation_j_mol: 40000
  film_resistance: 10 Ohm
  film_activation_j_mol: 20000
simulation:
  heat_capacity_j_k: 2
  cooling_w_k: 0.02
