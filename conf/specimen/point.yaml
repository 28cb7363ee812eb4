kind: point  # a homogeneous, exactly incompressible 1 mm cube
mode: uniaxial  # uniaxial, pure_shear, equibiaxial or simple_shear
control: stretch  # stretch, or force for free actuation
force: 0.0  # dead load under control=force, mN
