kind: sheet  # a pre-stretched sheet between two grips
width: 100.0  # along X1, at rest, mm
length: 70.0  # along X2, between the grips, at rest, mm
thickness: 1.0  # at rest, mm
prestretch: 2.0  # stretch across the width before gripping
cells: [14, 12, 1]  # boxes of six tetrahedra in one eighth
grading: 5.0  # size of a box at the centre over one at the grip or free edge; 1 is uniform, with no layer at the grip
