kind: cycle  # loading and unloading at a constant rate
rate: 0.05  # stretch rate, 1/s
peak: 2.0  # stretch to load to
trough: 1.0  # stretch to return to
cycles: 1  # number of cycles
voltage: 0.0  # constant voltage, kV
