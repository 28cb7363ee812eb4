kind: circular  # a flat film on a ring, with a central disc of electrodes; try loading=pulses
thickness: 1.0  # at rest, mm
prestretch: 3.0  # equibiaxial stretch with which the film is mounted
radius: 25.0  # inner radius of the rigid ring, mm
cells: [28, 1]  # quadrilaterals along the radius and through the thickness
electrode: 12.5  # radius of the electrodes as mounted, mm
resistance: 0.0  # in series between the source and the electrodes, MΩ
leakage: null  # resistance across the electrodes; null is no leakage, MΩ
wrinkling: stop  # stop where the film loses its tension, or ignore to go on as if it stayed smooth
