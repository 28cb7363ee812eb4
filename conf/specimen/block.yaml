kind: block  # the 1 mm cube by finite elements
mode: uniaxial  # uniaxial, pure_shear, equibiaxial, simple_shear, or strip (uniaxial, field across it)
control: stretch  # stretch, or force for free actuation
force: 0.0  # dead load under control=force, mN
cells: [1, 1, 1]  # boxes of six tetrahedra
