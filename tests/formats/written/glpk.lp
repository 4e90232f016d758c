\* Problem: Unknown *\

Maximize
 obj: + plan~1 - 2 x_2 + 0.5 x(1,2) + 3 free
\* constant term = 2.5 *\

Subject To
 mix: + 2 x_3 + x_2 - plan~1 - ~r_1 = 1
 cap: - 3 free + x(1,2) + 3 plan~1 <= 0

Bounds
 0 <= ~r_1 <= 3
 -Inf <= plan~1 <= 5
 -Inf <= x_2 <= -1
 x_3 free
 -3 <= x(1,2) <= 4
 0 <= free <= 7

End
