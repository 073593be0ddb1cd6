description: Chambers with a Watlow F4T controller, over Modbus TCP (port 502), first register map
driver: modbus-chamber
identity: Watlow,F4T
framing: tcp
link: {unit: 1}
registers:
  temperature: 2820
  setpoint: 2782
  cascade_setpoint: 4042
  setpoint_limits: 2774
  # The units used over TCP. Those of the panel are another setting.
  units: 6730
  part_number: 16
  control_mode: 2730
  start_outputs: [16594]
codes: {fahrenheit: 30, celsius: 15, automatic: 10, output_on: 63}
