// A quarter of a strip 200 mm wide, with a hole of 20 mm. To mesh it: gmsh -2 plate-hole.geo
radius = 0.01; width = 0.1; length = 0.25;
fine = 0.0002; coarse = 0.007;

Point(1) = {0, 0, 0};
Point(2) = {radius, 0, 0};
Point(3) = {length, 0, 0};
Point(4) = {length, width, 0};
Point(5) = {0, width, 0};
Point(6) = {0, radius, 0};
Line(1) = {2, 3};
Line(2) = {3, 4};
Line(3) = {4, 5};
Line(4) = {5, 6};
Circle(5) = {6, 1, 2};
Curve Loop(1) = {1 : 5};
Plane Surface(1) = {1};

Physical Surface("plate") = {1};
Physical Curve("axis") = {1};
Physical Curve("grip") = {2};
Physical Curve("ligament") = {4};

Field[1] = MathEval;
Field[1].F = Sprintf("Min(%g, %g + 0.2 * Sqrt(x^2 + (y - %g)^2))", coarse, fine, radius);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
