// A quarter of a short length of insulated steel pipe, in millimetres.
// gmsh -3 pipe.geo
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 0, 0, 40, 40, Pi / 2};
Cylinder(2) = {0, 0, 0, 0, 0, 40, 50, Pi / 2};
Cylinder(3) = {0, 0, 0, 0, 0, 40, 80, Pi / 2};
BooleanDifference(4) = { Volume{2}; }{ Volume{1}; Delete; };
BooleanDifference(5) = { Volume{3}; Delete; }{ Volume{2}; Delete; };
BooleanFragments{ Volume{4, 5}; Delete; }{ }

Physical Volume("steel") = {4};
Physical Volume("insulation") = {5};
Physical Surface("bore") = Surface In BoundingBox{-1, -1, -1, 41, 41, 41};
Physical Surface("jacket") = {21};

Mesh.MeshSizeMax = 8;
