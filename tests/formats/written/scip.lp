\ SCIP STATISTICS
\   Problem name     : model
\   Variables        : 5 (0 binary, 0 integer, 0 implicit integer, 5 continuous)
\   Constraints      : 2
Maximize
 Obj: +1 plan-1 -2 2x4 +0.5 x[1,2] +3 free +2.5
Subject to
 mix_lhs: -1 plan-1 +1 2x4 +2 a+b >= +1
 mix_rhs: -1 plan-1 +1 2x4 +2 a+b <= +4
 cap: +3 plan-1 +1 x[1,2] -3 free <= +0
Bounds
 -inf <= plan-1 <= 5
 -inf <= 2x4 <= -1
 a+b free
 -3 <= x[1,2] <= 4
 0 <= free <= 7
End
