"""The tick: limits, step ends and the next setpoint, as a state machine whose state is plain data."""
