"""National Instruments' DAQ boards."""
