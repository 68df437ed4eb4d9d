// The source of the meshes beside it, which Gmsh made: a 1 by 1 by 2 brick.
Point(1) = {0, 0, 0};
edge[] = Extrude {1, 0, 0} { Point{1}; Layers{1}; };
If (hexahedra)
  face[] = Extrude {0, 1, 0} { Curve{edge[1]}; Layers{2}; Recombine; };
  body[] = Extrude {0, 0, 2} { Surface{face[1]}; Layers{2}; Recombine; };
Else
  face[] = Extrude {0, 1, 0} { Curve{edge[1]}; Layers{2}; };
  body[] = Extrude {0, 0, 2} { Surface{face[1]}; Layers{2}; };
EndIf
Physical Surface("lid") = {body[0]};
Physical Volume("all") = {body[1]};
