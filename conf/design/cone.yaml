# Each range is [lowest, highest].
defaults:
  - override /material@_global_.material: vhb4910_3branch
  - override /specimen@_global_.specimen: cone

cases: 1500  # number of cases; raising it keeps the earlier ones
seed: 0  # another seed gives other cases
kinds: [pulses, pulses, random, random, ramp, sine]  # histories of the voltage, in equal shares
peak: [1.0, 1.0]  # the stretch stays 1
relative_voltage: [0.25, 0.85]  # peak, over the voltage whose Maxwell stress equals the pre-stress; or null
voltage: [0.0, 5.0]  # peak where relative_voltage is null, kV
duration: [10.0, 300.0]  # of a history, log-uniform, s
cycles: [1, 3]  # number of pulses, ramps or periods
rise: [0.1, 10.0]  # of a pulse, log-uniform; the first is also the fastest change of a random history, s
segments: [3, 8]  # in a random history
prestretch: [2.0, 4.0]  # null keeps specimen.prestretch
ranges:  # of any number of the case; null fixes one, +design.ranges.KEY=[a,b] adds one
  specimen:
    thickness: [0.5, 1.0]  # at rest, mm
    hub: [5.0, 15.0]  # mm
    bias: [250.0, 750.0]  # mN
factors:  # on the material's parameters, log-uniform; null fixes one, +design.factors.KEY adds one
  mu1: [0.7, 1.3]  # equilibrium modulus
