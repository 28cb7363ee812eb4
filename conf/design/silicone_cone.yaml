# A silicone cone at its working speed; material/silicone_cone_elastic.yaml adds a branch and a density.
# Each range is [lowest, highest].
defaults:
  - override /material@_global_.material: elastic
  - override /specimen@_global_.specimen: cone

cases: 1500  # number of cases; raising it keeps the earlier ones
seed: 0  # another seed gives other cases
kinds: [pulses, chirp, random]  # histories of the voltage, in equal shares
peak: [1.0, 1.0]  # the stretch stays 1
relative_voltage: [0.25, 0.72]  # peak, over the voltage whose Maxwell stress equals the pre-stress; or null
voltage: [0.0, 5.0]  # peak where relative_voltage is null, kV
duration: [0.1, 1.0]  # of a history, log-uniform, s
cycles: [1, 2]  # number of pulses
rise: [0.001, 0.02]  # of a pulse, log-uniform; the first is also the fastest change of a random history, s
segments: [3, 12]  # in a random history
frequency: [4.0, 80.0]  # a chirp goes up or down between the lowest and the highest quarter of this, in log, Hz
prestretch: [1.2, 1.5]  # null keeps specimen.prestretch
ranges:  # of any number of the case; null fixes one, +design.ranges.KEY=[a,b] adds one
  specimen:
    thickness: [0.08, 0.12]  # at rest, mm
    bias: [800.0, 1400.0]  # mN
    mass: [10.0, 40.0]  # g
    damping: [0.1, 1.0]  # mN s/mm
    resistance: [1.0, 50.0]  # log-uniform, MΩ
factors:  # on the material's parameters, log-uniform; null fixes one, +design.factors.KEY adds one
  mu1: [0.7, 1.3]  # equilibrium modulus
