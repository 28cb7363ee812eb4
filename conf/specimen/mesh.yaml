kind: mesh  # your own geometry; docs/meshes.md gives the keys of conditions
setup: null  # YAML file with any of the keys below; a key set here overrides it
file: null  # .msh (2.2 or 4.1), .xdmf, .inp, .med or .vtu; .step or .brep; or a Gmsh .geo script, which is run
facet_file: null  # second .xdmf with the tagged facets, if they are apart
scale: null  # the file's unit of length in mm; null is 1
conditions: {}  # name: {kind, group, x, y, z or value, follows}
materials: {}  # volume group: {parameters that differ; base: NAME or none, or file: PATH, to start afresh}
probes: {}  # name: [x, y, z] of a point to follow in mm, or the name of a group of one point
groups: {}  # name: {x, y, z or radius, each one value or a range; or nearest}, in mm
prestretch: {}  # volume group: equibiaxial stretch, or [x, y, z], under which it has relaxed into the mesh's shape
kinematics: null  # of a 2-D mesh: axisymmetric (x is the radius) or plane_strain
parameters: {}  # name: value of a constant of the .geo script
wrinkling: null  # stop where a film loses its tension, or ignore to go on as if it stayed smooth; null is stop
