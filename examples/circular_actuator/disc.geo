// An eighth of a mounted film in its ring, with a round electrode. Lengths are in mm, after the pre-stretch.
// disc.msh is this script at its defaults: gmsh -3 disc.geo
DefineConstant[ radius = 25, electrode = 12.5, thickness = 1/9 ];

// Rings of cells, which narrow towards the edge of the electrode and towards the frame.
gaps[] = {0.01, 0.035, 0.1, 0.28, 0.6};
radii[] = {};
For i In {4:0:-1}
  radii[] += electrode * (1 - gaps[i]);
EndFor
radii[] += electrode;
For i In {0:4}
  radii[] += electrode + (radius - electrode) * gaps[i];
EndFor
radii[] += {radius - (radius - electrode) * 0.1, radius - (radius - electrode) * 0.015, radius};
edge = 5;
last = #radii[] - 1;

// Each cell is a surface of its own, so that all its arcs are curved. A ring has two sectors of 45°.
// Gmsh warns that it cannot orient the thinnest ones, which does no harm.
Point(1) = {0, 0, 0};
For i In {0:last}
  For k In {0:2}
    Point(10 + 3*i + k) = {radii[i] * Cos(k * Pi/4), radii[i] * Sin(k * Pi/4), 0};
    If (i > 0)
      Line(100 + 3*i + k) = {7 + 3*i + k, 10 + 3*i + k};
    EndIf
  EndFor
  For k In {0:1}
    Circle(10 + 2*i + k) = {10 + 3*i + k, 1, 11 + 3*i + k};
    If (i > 0)
      Curve Loop(2*i + k) = {100 + 3*i + k, 10 + 2*i + k, -(101 + 3*i + k), -(8 + 2*i + k)};
      Plane Surface(2*i + k) = {2*i + k};
    EndIf
  EndFor
EndFor
Line(1) = {1, 10};
Line(2) = {12, 1};
Curve Loop(1) = {1, 10, 11, 2};
Plane Surface(1) = {1};
Transfinite Curve{:} = 2;
Transfinite Surface{:};
Recombine Surface{:};
For s In {1:2*last + 1}
  solid[] = Extrude {0, 0, thickness / 2} { Surface{s}; Layers{1}; Recombine; };
  tops[s] = solid[0];
  outer_sides[s] = solid[3];
EndFor
Mesh.ElementOrder = 2;

e = 1e-3;
Physical Volume("membrane") = Volume{:};
Physical Surface("electrode") = {tops[{1:2*edge + 1}]};
Physical Surface("midplane") = {1:2*last + 1};
Physical Surface("frame") = {outer_sides[2*last], outer_sides[2*last + 1]};
Physical Surface("plane_x") = Surface In BoundingBox {-e, -e, -e, e, radius + e, thickness};
Physical Surface("plane_y") = Surface In BoundingBox {-e, -e, -e, radius + e, e, thickness};
Physical Point("rim") = {10 + 3*edge};
