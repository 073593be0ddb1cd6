description: Chambers with a Watlow F4 controller, over Modbus RTU
driver: modbus-chamber
identity: Watlow,F4
framing: rtu
link: {baud: 9600, unit: 1}
# Zero-based, as sent on the wire.
registers:
  temperature: 100
  setpoint: 300
  setpoint_limits: 602
  decimals: 606
  units: 901
  profile_state: 200
  start_outputs: [2000, 2010, 2020, 2030, 2040, 2050, 2060, 2070]
codes: {fahrenheit: 0, celsius: 1, profile_running: [2, 3], output_on: 1}
