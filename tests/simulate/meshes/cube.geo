// A unit cube in two halves. The surface X3 = 1 is in two groups, and "top" also names a volume.
DefineConstant[ hexahedra = 0 ];
Point(1) = {0, 0, 0};
edge[] = Extrude {1, 0, 0} { Point{1}; Layers{1}; };
If (hexahedra)
  base[] = Extrude {0, 1, 0} { Curve{edge[1]}; Layers{1}; Recombine; };
  lower[] = Extrude {0, 0, 0.5} { Surface{base[1]}; Layers{1}; Recombine; };
  upper[] = Extrude {0, 0, 0.5} { Surface{lower[0]}; Layers{1}; Recombine; };
Else
  base[] = Extrude {0, 1, 0} { Curve{edge[1]}; Layers{1}; };
  lower[] = Extrude {0, 0, 0.5} { Surface{base[1]}; Layers{1}; };
  upper[] = Extrude {0, 0, 0.5} { Surface{lower[0]}; Layers{1}; };
EndIf
e = 0.01;
Physical Volume("lower", 1) = {lower[1]};
Physical Volume("top", 2) = {upper[1]};
Physical Volume("all", 3) = {lower[1], upper[1]};
Physical Surface("bottom", 1) = {base[1]};
Physical Surface("top", 2) = {upper[0]};
Physical Surface("middle", 3) = {lower[0]};
Physical Surface("left", 4) = Surface In BoundingBox {-e, -e, -e, e, 1 + e, 1 + e};
Physical Surface("right", 5) = Surface In BoundingBox {1 - e, -e, -e, 1 + e, 1 + e, 1 + e};
Physical Surface("front", 6) = Surface In BoundingBox {-e, -e, -e, 1 + e, e, 1 + e};
Physical Surface("back", 7) = Surface In BoundingBox {-e, 1 - e, -e, 1 + e, 1 + e, 1 + e};
Physical Surface("faces", 8) = {base[1], upper[0]};
Physical Curve("edge", 1) = {edge[1]};
Physical Point("origin", 1) = {1};
