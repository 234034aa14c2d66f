// aquifer.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 100, 40};
Rectangle(2) = {50, 16, 0, 8, 18};
BooleanFragments{ Surface{1, 2}; Delete; }{ }

Physical Surface("barrier") = {2};
Physical Surface("sand") = {3};
Physical Curve("upstream") = Curve In BoundingBox{-1, -1, -1, 1, 41, 1};
Physical Curve("river") = Curve In BoundingBox{99, -1, -1, 101, 41, 1};

Mesh.MeshSizeMax = 4;
