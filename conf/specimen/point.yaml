kind: point  # a homogeneous, exactly incompressible 1 mm cube
mode: uniaxial  # uniaxial, pure_shear, equibiaxial, simple_shear, or strip (uniaxial, field across it)
control: stretch  # stretch, or force for free actuation
force: 0.0  # dead load under control=force, mN
