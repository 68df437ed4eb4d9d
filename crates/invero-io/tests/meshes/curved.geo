// A quarter of a ring between the radii 1 and 2, or a slab of it of height 1, in few cells. For curved-SHAPE-ORDER.msh:
//   gmsh curved.geo -DIMENSION -order ORDER -setnumber solid 0|1 -setnumber boxes 0|1
DefineConstant[solid = 0, boxes = 0];
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {2, 0, 0}; Point(4) = {0, 2, 0}; Point(5) = {0, 1, 0};
Line(1) = {2, 3}; Circle(2) = {3, 1, 4}; Line(3) = {4, 5}; Circle(4) = {5, 1, 2};
Curve Loop(1) = {1, 2, 3, 4}; Plane Surface(1) = {1};
Transfinite Curve{1, 3} = 2; Transfinite Curve{2, 4} = 4; Transfinite Surface{1};
If (boxes) Recombine Surface{1}; EndIf
If (solid && boxes) Extrude {0, 0, 1} { Surface{1}; Layers{1}; Recombine; } EndIf
If (solid && !boxes) Extrude {0, 0, 1} { Surface{1}; Layers{1}; } EndIf
If (solid) Physical Volume("ring") = {1}; Else Physical Surface("ring") = {1}; Physical Curve("outer") = {2}; EndIf
