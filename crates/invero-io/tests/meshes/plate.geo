// The source of the meshes beside it, which Gmsh made: a plate in two regions, off the plane z = 0.
Point(1) = {0, 0, 7, 0.6}; Point(2) = {1, 0, 7, 0.6}; Point(3) = {2, 0, 7, 0.6};
Point(4) = {2, 1, 7, 0.6}; Point(5) = {1, 1, 7, 0.6}; Point(6) = {0, 1, 7, 0.6};
Point(7) = {5, 5, 7, 0.6};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5};
Line(5) = {5, 6}; Line(6) = {6, 1}; Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {7, -4, -3, -2}; Plane Surface(2) = {2};
Physical Point("unused") = {7};
Physical Curve("south side", 3) = {1, 2};
Physical Curve("seam", 4) = {7};
Physical Curve(9) = {2, 3};
Physical Surface("west", 1) = {1};
Physical Surface("all", 2) = {1, 2};
