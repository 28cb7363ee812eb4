# Each range is [lowest, highest].
cases: 1200  # number of cases; raising it keeps the earlier ones
seed: 0  # another seed gives other cases
kinds: [cycle, relaxation, random]  # histories, in equal shares; also pulses, ramp, sine and chirp, of the voltage alone
rate: [0.01, 0.1]  # stretch rate, log-uniform, 1/s
peak: [1.2, 2.5]  # highest stretch
voltage: [0.0, 5.0]  # constant, or the limit of a random history, kV
prestretch: [1.0, 2.0]  # of a sheet or an actuator; null keeps specimen.prestretch
duration: [30.0, 300.0]  # of a history, s; cycles may be shorter
cycles: [1, 3]  # number of cycles, as far as they fit in the longest duration
trough: [0.3334, 0.6]  # fraction of the extension that a cycle keeps; a sheet goes slack below a third
segments: [3, 8]  # ramps and holds in a random history
rise: [0.1, 10.0]  # of a pulse, log-uniform, s
channels: {}  # +design.channels.NAME=[a,b] draws a history for a load that a mesh's conditions follow
ranges: {}  # +design.ranges.KEY=[a,b] samples any number of the case, such as specimen.thickness
factors:  # on the material's parameters, log-uniform; null fixes one, +design.factors.KEY adds one
  mu1: [0.7, 1.3]  # equilibrium modulus
  nu2: [0.7, 1.3]  # non-equilibrium modulus
  eta0: [0.5, 2.0]  # viscosity at rest
  k1: [0.5, 2.0]  # thickening
  m_k: [0.8, 1.2]  # electrostriction
  eps_eq: [0.9, 1.1]  # permittivity
