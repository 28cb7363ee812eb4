kind: diaphragm  # a film with electrodes all over, under a constant pressure; try loading=pulses
thickness: 1.0  # at rest, mm
prestretch: 3.0  # equibiaxial stretch with which the film is mounted
radius: 25.0  # inner radius of the rigid ring, mm
cells: [18, 1]  # quadrilaterals along the radius and through the thickness
pressure: 0.4  # on the lower face, which it follows, kPa
resistance: 0.0  # in series between the source and the electrodes, MΩ
leakage: null  # resistance across the electrodes; null is no leakage, MΩ
wrinkling: stop  # stop where the film loses its tension, or ignore to go on as if it stayed smooth
