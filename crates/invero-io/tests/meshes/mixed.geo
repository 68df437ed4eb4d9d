// The source of the meshes beside it, which Gmsh made: a 3 by 1 by 1 bar of hexahedra, prisms, pyramids and tetrahedra.
For k In {0:2}
  Point(1 + k) = {k, 0, 0, 1}; Point(11 + k) = {k, 1, 0, 1};
  Line(21 + k) = {1 + k, 11 + k};
EndFor
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(11) = {11, 12}; Line(12) = {12, 13};
Curve Loop(1) = {1, 22, -11, -21}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 23, -12, -22}; Plane Surface(2) = {2};
Transfinite Curve{1, 2, 11, 12} = 2; Transfinite Curve{21, 22, 23} = 3;
Transfinite Surface{1}; Recombine Surface{1};
bricks[] = Extrude {0, 0, 1} { Surface{1}; Layers{2}; Recombine; };
wedges[] = Extrude {0, 0, 1} { Surface{2}; Layers{2}; Recombine; };
rest[] = Extrude {1, 0, 0} { Surface{wedges[3]}; };
Physical Surface("left", 1) = {bricks[5]};
Physical Surface("right", 2) = {rest[0]};
Physical Volume("layered", 3) = {bricks[1], wedges[1]};
Physical Volume("free", 4) = {rest[1]};
