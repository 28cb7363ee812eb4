kind: random  # seeded ramps and holds of stretch and voltage
seed: 0  # picks the history
duration: 120.0  # s
segments: 6  # number of ramps and holds
rate: 0.05  # highest stretch rate, 1/s
peak: 2.0  # highest stretch
voltage: 4.0  # highest voltage, kV
rise: null  # if given, the voltage starts from zero, and a change may take as little as this, s
