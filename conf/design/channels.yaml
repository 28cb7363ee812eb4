# Independent histories for the loads of your own mesh. Each range is [lowest, highest].
cases: 400  # number of cases; raising it keeps the earlier ones
seed: 0  # another seed gives other cases
channels: {}  # +design.channels.NAME=[a,b] gives the levels of a load, also of the voltage; one number holds it there
kinds: [pulses, random, random, ramp, sine]  # histories, in equal shares, drawn for each channel; also chirp
peak: [1.0, 1.0]  # the stretch stays 1
voltage: [0.5, 4.0]  # peak, unless channels has the voltage, kV
duration: [10.0, 300.0]  # of a history, log-uniform, s
cycles: [1, 3]  # number of pulses, ramps or periods
rise: [0.1, 10.0]  # of a pulse, log-uniform; the first is also the fastest change of a random history, s
segments: [2, 6]  # in a random history
frequency: [0.01, 1.0]  # of a chirp, Hz
prestretch: null  # of a sheet or a ready-made actuator; null keeps specimen.prestretch
ranges: {}  # +design.ranges.KEY=[a,b] samples any number of the case, such as specimen.parameters.thickness
factors: {}  # +design.factors.KEY=[a,b] multiplies a parameter of the material, log-uniform
