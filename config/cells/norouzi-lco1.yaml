# Capacity and circuit are those of Norouzi 2018 (thesis, Pennsylvania State University), Table 2.
# The OCV was published only as a figure. Ours is assumed: 0.7 V for each unit of SOC, and a knee at the empty end.
# The limits are assumed too.
name: norouzi-lco1
description: Norouzi's lithium cobalt oxide cell LCO1
chemistry: li-ion
capacity: 3.3842 Ah
charge_voltage: 4.2 V
discharge_voltage: 3.0 V
limits: {min_voltage: 2.7 V, max_voltage: 4.3 V, max_charge_current: 4 A, max_discharge_current: 7 A}
model:
  soc:   [0,   0.02, 0.05,  1]
  ocv_v: [3.0, 3.38, 3.535, 4.2]
  r0_ohm: 0.0591
  rc:
    - {r_ohm: 0.0884869, tau_s: 3377.9}   # 38174 F
    - {r_ohm: 0.0216821, tau_s: 49.4069}   # 2278.7 F
simulation:
  surface_lag: 0 s
