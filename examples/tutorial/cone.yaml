# The log is computed, and no measurement: see make_cone_log.py.
tests:
  - file: cone.csv
    mode: cone
    scale: {voltage: 1000}  # the amplifier's monitor
    smooth: 0.003  # s, against the noise on the voltage
    offset: [deflection]  # the laser's zero is arbitrary
    thickness: 0.1
    prestretch: 1.3
    radius: 25
    hub: 10
    bias: 1200
    leakage: 1000
    # First guesses
    mass: 25
    damping: 0.5
    resistance: 30
