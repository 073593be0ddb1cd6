# A generic cell, not a particular product. Capacity and voltage range are those published for the
# A123 26650 m1b (Kawakita de Souza 2021, doi 10.17632/p8kf893yv3.1). Every other number is assumed.
name: lfp-26650
description: A 2.5 Ah lithium iron phosphate power cell in the 26650 format
chemistry: lfp
capacity: 2.5 Ah
charge_voltage: 3.6 V
discharge_voltage: 2.0 V
limits:
  min_voltage: 1.9 V
  max_voltage: 3.7 V
  max_charge_current: 25 A
  max_discharge_current: 50 A
  min_temperature: -25 °C
  max_temperature: 60 °C
model:
  soc:   [0,   0.01, 0.03, 0.06, 0.1, 0.2,  0.3,   0.4,   0.5,   0.6,   0.7,   0.8,   0.9,  0.97,  0.99, 1]
  ocv_v: [2.0, 2.68, 2.97, 3.13, 3.2, 3.24, 3.275, 3.293, 3.298, 3.303, 3.317, 3.335, 3.34, 3.352, 3.41, 3.6]
  r0_ohm: 0.010
  rc:
    - {r_ohm: 0.005, tau_s: 10}
    - {r_ohm: 0.008, tau_s: 150}
  hysteresis_v: 0.018
  hysteresis_soc: 0.04
  activation_energy_j_mol: 25000
  voltage_error_v: 0.008
simulation:
  heat_capacity_j_k: 80
  cooling_w_k: 0.3
  surface_lag: 15 s
