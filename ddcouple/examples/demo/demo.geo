// A spur gear of 24 teeth on a keyless hub, in metres. To mesh it: gmsh -2 demo.geo
teeth = 24; module = 0.01; angle = 20 * Pi / 180;
pitch = teeth * module / 2; base = pitch * Cos(angle);
tip = pitch + module; root = pitch - 1.25 * module; fillet = 0.003;
bore = 0.02; hub = 0.038; holes = 0.07; hole = 0.019;
coarse = 0.0045; fine = 0.0008;

Point(1) = {0, 0, 0};
centre = 1;

// Tooth 0 points up, and they follow anticlockwise. A flank is an involute above a fillet.
half = Pi / (2 * teeth) + Tan(angle) - angle;
start = Sqrt((root + fillet)^2 - fillet^2);
turn = Asin(fillet / (root + fillet));
For k In {0 : teeth - 1}
  axis = Pi / 2 + 2 * Pi * k / teeth;
  For side In {0 : 1}
    s = 2 * side - 1;
    n = 2 * k + side;
    a = axis + s * (half + turn);
    foot[n] = newp; Point(foot[n]) = {root * Cos(a), root * Sin(a), 0};
    pivot = newp; Point(pivot) = {(root + fillet) * Cos(a), (root + fillet) * Sin(a), 0};
    a = axis + s * half;
    flank[] = {newp}; Point(flank[0]) = {start * Cos(a), start * Sin(a), 0};
    For j In {1 : 5}
      r = base + (tip - base) * j / 5;
      a = axis + s * (half - Tan(Acos(base / r)) + Acos(base / r));
      flank[j] = newp; Point(flank[j]) = {r * Cos(a), r * Sin(a), 0};
    EndFor
    top[n] = flank[5];
    face[n] = newc;
    If (k == 0)
      Spline(face[n]) = {flank[]};
      round[side] = newc; Circle(round[side]) = {foot[n], pivot, flank[0]};
    Else  // far from the blow, a coarser outline will do
      Spline(face[n]) = {foot[n], flank[]};
    EndIf
  EndFor
  land[k] = newc; Line(land[k]) = {top[2 * k], top[2 * k + 1]};
EndFor
rim[] = {};
For k In {0 : teeth - 1}
  If (k > 0)
    rim[] += {face[2 * k], land[k], -face[2 * k + 1]};
  EndIf
  next = foot[(2 * k + 2) % (2 * teeth)];
  gap = newc; Line(gap) = {foot[2 * k + 1], next};
  rim[] += gap;
  If (k == 0)
    left = gap;
  EndIf
EndFor
right = gap;

// The struck tooth is cut out with the gaps beside it, along an arc under its root.
under = newp; Point(under) = {0, root + 0.002, 0};
cut = newc; Circle(cut) = {foot[2], under, foot[2 * teeth - 1]};
rim[] -= {left, right};
Curve Loop(1) = {right, round[0], face[0], land[0], -face[1], -round[1], left, cut};
Curve Loop(2) = {rim[], -cut};

// Loops 3 and 4 are the bore and the hub; 5 to 10 are the holes in the web.
For k In {3 : 10}
  x = 0; y = 0; r = (k == 3) ? bore : hub;
  If (k > 4)
    x = holes * Cos(k * Pi / 3); y = holes * Sin(k * Pi / 3); r = hole;
  EndIf
  p = newp; Point(p) = {x, y, 0};
  For j In {1 : 4}
    Point(p + j) = {x + r * Cos(j * Pi / 2), y + r * Sin(j * Pi / 2), 0};
  EndFor
  c = newc;
  For j In {1 : 4}
    Circle(c + j - 1) = {p + j, p, p + j % 4 + 1};
  EndFor
  Curve Loop(k) = {c : c + 3};
  If (k == 3)
    Physical Curve("bore") = {c : c + 3};
  EndIf
EndFor

Plane Surface(1) = {1};
Plane Surface(2) = {2, 4 : 10};
Plane Surface(3) = {4, 3};
Physical Surface("tooth") = {1};
Physical Surface("wheel") = {2};
Physical Surface("hub") = {3};
Physical Curve("flank") = {face[1]};

Field[1] = Distance;
Field[1].CurvesList = {round[]};
Field[2] = MathEval;
Field[2].F = Sprintf("Min(%g, %g + 0.22 * F1)", coarse, fine / 2);
Background Field = 2;
Mesh.MeshSizeExtendFromBoundary = 0;
