kind: chirp  # a voltage alone, whose frequency changes logarithmically, for up to 1,000 periods
start: 1.0  # first frequency, Hz
stop: 100.0  # last frequency; it may be the lower one, Hz
duration: 2.0  # s
voltage: 0.0  # mean voltage, kV
voltage_amplitude: 1.0  # amplitude of the voltage, kV
phase: 0.0  # at t = 0; with -90 the voltage starts from its lowest value, degrees
