// A stretch of aquifer, 100 m by 40 m, round an impermeable block.
// gmsh -2 obstacle.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 100, 40};
Disk(2) = {45, 21, 0, 8};
BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }

Physical Surface("sand") = {1};
Physical Curve("upstream", 11) = Curve In BoundingBox{-1, -1, -1, 1, 41, 1};
Physical Curve("downstream", 12) = Curve In BoundingBox{99, -1, -1, 101, 41, 1};
Physical Curve("block", 13) = Curve In BoundingBox{36, 12, -1, 54, 30, 1};
Physical Curve("banks", 14) = Curve In BoundingBox{-1, -1, -1, 101, 1, 1};
Physical Curve("banks", 14) += Curve In BoundingBox{-1, 39, -1, 101, 41, 1};

Mesh.MeshSizeMax = 2.5;
