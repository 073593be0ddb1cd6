readouts: [voltage_v, current_a, temperature_c, soc, ah]
plots:
  - {title: Voltage, columns: [voltage_v], height: 5}
  - {title: Current, columns: [current_a], height: 2}
  - {title: Charge, columns: [ah], height: 2}
  - {title: Temperature, columns: [temperature_c, "temperature_*_c", chamber_c], height: 2}
