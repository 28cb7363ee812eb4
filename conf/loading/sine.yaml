kind: sine  # stretch and voltage oscillate in phase
frequency: 0.1  # Hz
cycles: 3  # number of periods
stretch: 1.0  # mean stretch
amplitude: 0.0  # amplitude of the stretch
voltage: 0.0  # mean voltage, kV
voltage_amplitude: 1.0  # amplitude of the voltage, kV
phase: 0.0  # at t = 0; with -90 the loads start from their lowest values, degrees
