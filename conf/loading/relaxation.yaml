kind: relaxation  # a ramp, then a hold
rate: 0.1  # stretch rate of the ramp, 1/s
peak: 2.0  # stretch that is held
hold: 100.0  # length of the hold, s
voltage: 0.0  # voltage, kV
rise: 0.0  # rise time of the voltage as the hold begins, s; 0 has it on from the start
