kind: pulses  # a voltage alone, in trapezoidal pulses; the stretch stays 1
voltage: 2.5  # of a pulse, kV
rise: 2.0  # time in which the voltage rises, and in which it falls, s
"on": 60.0  # time at the full voltage, s
"off": 60.0  # time at zero after each pulse, s
cycles: 1  # number of pulses
