# "Published" values are from Cao 2015 (thesis, Auburn University), at the table named.
# "Assumed" values are ours, chosen to behave like such a battery; none was measured.
name: agm-70ah
description: Johnson Controls H6-AGM, a 12 V valve-regulated lead-acid battery
chemistry: lead-acid
capacity: 70 Ah                  # published, Table 2, at the 20 h rate
cells_in_series: 6
charge_voltage: 14.3 V           # published
discharge_voltage: 10.5 V        # published, Table 2
limits:                          # assumed: the working range of Table 2 (10.5 to 14.5 V) with room for noise
  min_voltage: 10.2 V
  max_voltage: 14.8 V
  max_charge_current: 70 A
  max_discharge_current: 200 A
  min_temperature: -25 °C
  max_temperature: 65 °C
model:
  capacity: 74.054 Ah            # published: the polynomial below at 25 °C
  capacity_by_temperature:       # published, Table 9, which is the fit of Table 8
    polynomial_ah: [-7.49e-3, 0.5718, 64.44]
    min_temperature: -15 °C
    max_temperature: 60 °C
  ocv_polynomial_v: [7.134, -21.21, 24.36, -13.44, 5.086, 11.05]   # published, Table 7
  r0_ohm: 0.005                  # published, Table 10, as are both pairs
  rc:
    - {r_ohm: 0.030, tau_s: 600}
    - {r_ohm: 0.015, tau_s: 150}
  activation_energy_j_mol: 8000  # assumed
  voltage_error_v: 0.05          # assumed
water_loss:
  free_volume: 83.1 ml           # published, section 4.2.2; it depends on the hoses, so measure your own
  # Fitted to the simulator, by the protocol water-loss at 25 and 40 °C. Refit them for a real battery.
  cao: {kappa_c_mol_s: 4.03e-7, kappa_s_mol_s: 4.13e-11}
  tafel: {gassing_mg_h: 3.40, resting_mg_h: 0.0064, per_volt: 12.83, activation_energy_j_mol: 58300}
simulation:
  heat_capacity_j_k: 19000       # the published 21.1 kg (Table 2) at an assumed 900 J/(kg K)
  cooling_w_k: 6                 # assumed
  acceptance_resistance: 20 mOhm # assumed: CV then tapers with a time constant of about an hour
  cycle_life: 60                 # assumed: a starter battery stands few deep cycles
