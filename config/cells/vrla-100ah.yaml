# The battery of Shen 2013 (thesis, Pennsylvania State University): six cells of eight plate cells each.
# It is sold as 100 Ah, but the published geometry holds 69.0 Ah between SOC 0 and 1.
name: vrla-100ah
description: Shen's 12 V valve-regulated lead-acid battery, simulated by the Ritz model
chemistry: lead-acid
capacity: 100 Ah
cells_in_series: 6
charge_voltage: 14.3 V           # assumed, as are the limits
discharge_voltage: 10.5 V
limits:
  min_voltage: 10.2 V
  max_voltage: 14.8 V
  max_charge_current: 50 A
  max_discharge_current: 100 A
  min_temperature: -25 °C
  max_temperature: 65 °C
ritz:                            # published, Tables 2.1 and 2.2, which are also this section's defaults
  order: 8
  plates_in_parallel: 8
  area_cm2: 251.61
  contact_resistance: 35.2 mOhm
