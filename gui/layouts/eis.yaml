view: impedance
readouts: [voltage_v, current_a, temperature_c, soc]
plots:
  - {title: Voltage, columns: [voltage_v], height: 3}
  - {title: Current, columns: [current_a], height: 2}
  - {title: Temperature, columns: [temperature_c, "temperature_*_c", chamber_c], height: 2}
