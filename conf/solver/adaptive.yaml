kind: adaptive  # second order, with error-controlled steps
tolerance: null  # error of a step over the peak; null is 1e-6 for a point and 1e-3 for finite elements
mesh_tolerance: 0.02  # error that the mesh may cause before it is refined; null solves it as it is given
samples: 101  # evenly spaced times at which curves are reported, besides the load's breakpoints
frames: 21  # times at which fields are stored; 0 stores none
unpowered: false  # also solve without the voltage, so that its effect can be learned and scored
