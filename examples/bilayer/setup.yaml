# A cantilever whose upper layer expands under voltage, so that it bends down.
file: bilayer.msh
conditions:
  clamp: {kind: displacement, group: root, x: 0, y: 0, z: 0}
  earth: {kind: potential, group: inner_electrode, value: 0}
  live: {kind: potential, group: top_electrode, value: 1}
materials:
  passive: {mu1: 27.0}
probes:
  tip: [20, 2, 0.5]
