// A unit block with a spherical cavity. Cells grow from its wall to the size `coarse`.
SetFactory("OpenCASCADE");
DefineConstant[coarse = 0.0195];
Box(1) = {0, 0, 0, 1, 1, 1};
Sphere(2) = {0.5, 0.5, 0.75, 0.01};
BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };

Field[1] = MathEval;
Field[1].F = Sprintf("%g + 0.25 * Abs(Sqrt((x-0.5)^2 + (y-0.5)^2 + (z-0.75)^2) - 0.01)", coarse / 16);
Background Field = 1;
Mesh.MeshSizeMax = coarse;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;

Physical Volume("block") = {3};
Physical Surface("base") = Surface In BoundingBox{-1, -1, -0.01, 2, 2, 0.01};
Physical Surface("top") = Surface In BoundingBox{-1, -1, 0.99, 2, 2, 1.01};
