# The channels depend on the wiring, so they are in the station file.
description: National Instruments boards, through NI-DAQmx
driver: ni-daq
