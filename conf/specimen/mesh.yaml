kind: mesh  # your own geometry; docs/specimens.md gives the keys of conditions
setup: null  # YAML file with any of the keys below; a key set here overrides it
file: null  # .msh (2.2 or 4.1) or .xdmf, of tetrahedra or hexahedra
facet_file: null  # second .xdmf with the tagged facets, if they are apart
scale: null  # the file's unit of length in mm; null is 1
conditions: {}  # name: {kind, group, x, y, z or value, follows}
materials: {}  # volume group: {parameters that differ; base: NAME or none, or file: PATH, to start afresh}
probes: {}  # name: [x, y, z] of a point to follow, mm
