// The unit square or cube, with cells of one size: gmsh -DIMENSION -setnumber dimension D -clmax H
SetFactory("OpenCASCADE");
If (dimension == 2)
  Rectangle(1) = {0, 0, 0, 1, 1};
  Mesh.Algorithm = 5;
Else
  Box(1) = {0, 0, 0, 1, 1, 1};
  Mesh.Algorithm3D = 10;
EndIf
Mesh.Binary = 1;
