// A strip of 20 x 4 x 1 mm in two layers of hexahedra. Mesh it with: gmsh -3 bilayer.geo
Point(1) = {0, 0, 0};
edge[] = Extrude {20, 0, 0} { Point{1}; Layers{10}; };
base[] = Extrude {0, 4, 0} { Curve{edge[1]}; Layers{2}; Recombine; };
lower[] = Extrude {0, 0, 0.5} { Surface{base[1]}; Layers{1}; Recombine; };
upper[] = Extrude {0, 0, 0.5} { Surface{lower[0]}; Layers{1}; Recombine; };

Physical Volume("passive") = {lower[1]};
Physical Volume("active") = {upper[1]};
Physical Surface("inner_electrode") = {lower[0]};
Physical Surface("top_electrode") = {upper[0]};
Physical Surface("root") = Surface In BoundingBox {-0.01, -1, -1, 0.01, 5, 2};
