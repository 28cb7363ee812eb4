# The default specimen=circular as a 3-D mesh: a pre-stretched film in a rigid frame. One eighth is meshed.
# The faces are at plus and minus half the voltage, so the whole electrode's charge is 4 charge_live.
file: disc.msh
prestretch: {membrane: 3}
conditions:
  frame: {kind: displacement, group: frame, x: 0, y: 0, z: 0}
  mirror_x: {kind: displacement, group: plane_x, x: 0}
  mirror_y: {kind: displacement, group: plane_y, y: 0}
  mirror_z: {kind: displacement, group: midplane, z: 0}
  middle: {kind: potential, group: midplane, value: 0}
  live: {kind: potential, group: electrode, value: 0.5}
probes:
  rim: rim  # a point group, so the probe follows the parameters of disc.geo
