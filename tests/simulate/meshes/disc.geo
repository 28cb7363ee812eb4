// An eighth of a disc of radius 20 mm and thickness 1 mm, with an electrode of radius 6 mm.
// Mesh it with: gmsh -3 disc.geo
Point(1) = {0, 0, 0, 2};
Point(2) = {6, 0, 0, 0.9};
Point(3) = {20, 0, 0, 4};
Point(4) = {0, 20, 0, 4};
Point(5) = {0, 6, 0, 0.9};
Line(1) = {1, 2};
Line(2) = {2, 3};
Circle(3) = {3, 1, 4};
Line(4) = {4, 5};
Line(5) = {5, 1};
Circle(6) = {2, 1, 5};
Curve Loop(1) = {1, 6, 5};
Curve Loop(2) = {2, 3, 4, -6};
Plane Surface(1) = {1};
Plane Surface(2) = {2};
spot[] = Extrude {0, 0, 0.5} { Surface{1}; Layers{1}; };
ring[] = Extrude {0, 0, 0.5} { Surface{2}; Layers{1}; };

Physical Volume("membrane") = {spot[1], ring[1]};
Physical Surface("electrode") = {spot[0]};
Physical Surface("midplane") = {1, 2};
Physical Surface("frame") = {ring[3]};
Physical Surface("plane_x") = Surface In BoundingBox {-0.01, -1, -1, 0.01, 21, 1};
Physical Surface("plane_y") = Surface In BoundingBox {-1, -0.01, -1, 21, 0.01, 1};
