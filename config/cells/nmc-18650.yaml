# A generic cell, not a particular product. Capacity and voltage range are those published for the
# Panasonic NCR18650PF (Kollmeyer 2018, Mendeley Data wykht8y7tg). Every other number is assumed.
name: nmc-18650
description: A 2.9 Ah lithium-ion cell in the 18650 format
chemistry: li-ion
capacity: 2.9 Ah
charge_voltage: 4.2 V
discharge_voltage: 2.5 V
limits:
  min_voltage: 2.45 V
  max_voltage: 4.25 V
  max_charge_current: 6 A
  max_discharge_current: 20 A
  min_temperature: -25 °C
  max_temperature: 60 °C
model:
  soc:    [0,     0.01,  0.03,  0.06,  0.1,   0.2,   0.3,   0.4,   0.5,   0.6,   0.7,   0.8,   0.9,   0.97,  1]
  ocv_v:  [2.5,   2.92,  3.16,  3.3,   3.37,  3.48,  3.56,  3.62,  3.68,  3.78,  3.87,  3.96,  4.06,  4.15,  4.2]
  r0_ohm: [0.034, 0.033, 0.031, 0.029, 0.027, 0.025, 0.024, 0.023, 0.023, 0.023, 0.023, 0.023, 0.024, 0.025, 0.025]
  rc:
    - {r_ohm: 0.010, tau_s: 8}
    - {r_ohm: 0.014, tau_s: 120}
  hysteresis_v: 0.004
  activation_energy_j_mol: 22000
  voltage_error_v: 0.008
simulation:
  heat_capacity_j_k: 48
  cooling_w_k: 0.13
