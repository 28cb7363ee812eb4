kind: paper  # the paper's Algorithm 1: backward Euler with fixed steps
steps: 90  # steps over the whole history
samples: 101  # evenly spaced times at which curves are reported, besides the load's breakpoints
frames: 21  # times at which fields are stored; 0 stores none
unpowered: false  # also solve without the voltage, so that its effect can be learned and scored
