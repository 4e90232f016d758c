\* Source Pyomo model name=unknown *\

max 
x1:
+2.5 x2
+1 x3
-2 x4
+0.5 x5
+3 x6
+ [
-2.0 x3 ^ 2
+2 x3 * x4
-4.0 x4 ^ 2
] / 2

s.t.

c_u_x7_:
+3 x3
+1 x5
-3 x6
<= 0

r_l_x8_:
-1 x3
+1 x4
+2 x9
>= 1

r_u_x8_:
-1 x3
+1 x4
+2 x9
<= 4

bounds
   1 <= x2 <= 1
   -inf <= x3 <= 5
   -inf <= x4 <= -1
   -inf <= x9 <= +inf
   -3 <= x5 <= 4
   0 <= x6 <= 7
end
