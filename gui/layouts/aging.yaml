readouts: [voltage_v, current_a, temperature_c, soc, discharge_ah, cycle]
plots:
  - {title: Voltage, columns: [voltage_v], height: 3}
  - {title: Current, columns: [current_a], height: 2}
  - {title: Temperature, columns: [temperature_c, "temperature_*_c", chamber_c], height: 2}
  - {title: Capacity, columns: ["*/capacity_ah"], height: 2}
  - {title: State of charge, columns: ["*/soc", true_soc], height: 2}
  - {title: Pressure, columns: [pressure_pa], shade: valve_open, height: 2, hide_below: 2000}
