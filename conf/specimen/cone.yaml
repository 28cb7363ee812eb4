kind: cone  # an annulus with electrodes all over, whose rigid hub is pulled along the axis; try loading=pulses
thickness: 1.0  # at rest, mm
prestretch: 3.0  # equibiaxial stretch with which the film is mounted
radius: 25.0  # inner radius of the rigid ring, mm
cells: [18, 1]  # quadrilaterals along the radius and through the thickness
hub: 10.0  # radius of the rigid disc, mm
bias: 500.0  # force on the hub, mN
spring: 0.0  # the force falls by this times the deflection; it may be negative, mN/mm
mass: 0.0  # of the hub; it adds no weight, g
damping: 0.0  # of the hub, mN s/mm
resistance: 0.0  # in series between the source and the electrodes, MΩ
leakage: null  # resistance across the electrodes; null is no leakage, MΩ
wrinkling: stop  # stop where the film loses its tension, or ignore to go on as if it stayed smooth
