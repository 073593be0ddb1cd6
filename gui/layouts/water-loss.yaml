readouts: [voltage_v, current_a, temperature_c, pressure_pa, valve_open, soc]
plots:
  - {title: Pressure, columns: [pressure_pa], shade: valve_open, height: 3}
  - {title: Water lost, columns: ["*/water*_g", "true_water*"], height: 2}
  - {title: Voltage, columns: [voltage_v], height: 2}
  - {title: Current, columns: [current_a], height: 2}
  - {title: Temperature, columns: [temperature_c, "temperature_*_c", chamber_c], height: 2}
