readouts: [voltage_v, current_a, power_w, temperature_c, soc]
plots:
  - {title: Voltage, columns: [voltage_v], height: 3}
  - {title: Current, columns: [current_a], height: 2}
  - {title: Resistance, columns: ["*/r0_ohm"], height: 2}
  - {title: Temperature, columns: [temperature_c, "temperature_*_c", chamber_c], height: 2}
  - {title: State of charge, columns: ["*/soc", true_soc], height: 2}
