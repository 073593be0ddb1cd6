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
model:
  soc:   [0,   0.01, 0.03, 0.06, 0.1,  0.2,  0.3,  0.4,  0.5,  0.6,  0.7,  0.8,  0.9,  1]
  ocv_v: [3.0, 3.38, 3.55, 3.62, 3.66, 3.71, 3.75, 3.78, 3.82, 3.87, 3.94, 4.02, 4.11, 4.2]
  r0_ohm: 15
  rc:
    - {r_ohm: 6, tau_s: 15}
    - {r_ohm: 9, tau_s: 400}
  activation_energy_j_mol: 30000
  voltage_error_v: 0.008
simulation:
  heat_capacity_j_k: 2
  cooling_w_k: 0.02
