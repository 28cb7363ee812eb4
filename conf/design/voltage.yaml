# Histories of the voltage alone, for an actuator on your own mesh or a free cube. Each range is [lowest, highest].
cases: 400  # number of cases; raising it keeps the earlier ones
seed: 0  # another seed gives other cases
kinds: [pulses, pulses, random, random, ramp, sine]  # histories of the voltage, in equal shares
peak: [1.0, 1.0]  # the stretch stays 1
voltage: [0.5, 4.0]  # peak, kV
duration: [10.0, 300.0]  # of a history, log-uniform, s
cycles: [1, 3]  # number of pulses, ramps or periods
rise: [0.1, 10.0]  # of a pulse, log-uniform; the first is also the fastest change of a random history, s
segments: [3, 8]  # in a random history
prestretch: null  # of a sheet or a ready-made actuator; null keeps specimen.prestretch
channels: {}  # +design.channels.NAME=[a,b] draws a history for a load that a mesh's conditions follow
ranges: {}  # +design.ranges.KEY=[a,b] samples any number of the case, such as specimen.parameters.thickness
factors: {}  # +design.factors.KEY=[a,b] multiplies a parameter of the material, log-uniform
