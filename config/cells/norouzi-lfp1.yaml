# Capacity and circuit are those of Norouzi 2018 (thesis, Pennsylvania State University), Table 2.
# The OCV was published only as a figure. Ours is assumed: 0.05 V for each unit of SOC, and a knee at each end.
# The limits are assumed too.
name: norouzi-lfp1
description: Norouzi's lithium iron phosphate cell LFP1
chemistry: lfp
capacity: 2.6537 Ah
charge_voltage: 3.6 V
discharge_voltage: 2.5 V
limits: {min_voltage: 2.0 V, max_voltage: 3.7 V, max_charge_current: 10 A, max_discharge_current: 20 A}
model:
  soc:   [0,   0.02, 0.06,  0.96,  0.99, 1]
  ocv_v: [2.5, 3.05, 3.278, 3.323, 3.40, 3.6]
  r0_ohm: 0.0402
  rc:
    - {r_ohm: 0.0129789, tau_s: 169.647}   # 13071 F
    - {r_ohm: 0.0111412, tau_s: 23.3531}   # 2096.1 F
simulation:
  surface_lag: 0 s
