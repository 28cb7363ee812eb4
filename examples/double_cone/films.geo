// The sections of two films between a hub and a ring, flat and pre-stretched. x is the radius, and lengths are in mm.
DefineConstant[ hub = 10, ring = 25, thickness = 1/9 ];

For k In {0:1}
  o = 10 * k;
  Point(o + 1) = {hub, k, 0};
  Point(o + 2) = {ring, k, 0};
  Point(o + 3) = {ring, k + thickness, 0};
  Point(o + 4) = {hub, k + thickness, 0};
  For i In {1:4}
    Line(o + i) = {o + i, o + i % 4 + 1};
  EndFor
  Curve Loop(k + 1) = {o + 1:o + 4};
  Plane Surface(k + 1) = {k + 1};
  // The cells narrow towards both clamps, where the film bends.
  Transfinite Curve{o + 1, o + 3} = 13 Using Bump 0.05;
  Transfinite Curve{o + 2, o + 4} = 2;
EndFor
Transfinite Surface{:};
Recombine Surface{:};

Physical Surface("films") = {1, 2};
Physical Curve("hub") = {4, 14};
Physical Curve("lower_ring") = {2};
Physical Curve("upper_ring") = {12};
Physical Curve("outer_faces") = {1, 13};
Physical Curve("lower_electrode") = {3};
Physical Curve("upper_electrode") = {11};
