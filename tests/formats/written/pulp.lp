\* model *\
Maximize
OBJ: - 2 2x4 + 3 free + plan_1 + 0.5 x_1,2_
Subject To
cap: - 3 free + 3 plan_1 + x_1,2_ <= 0
mix: 2x4 + 2 a_b - plan_1 >= 1
mix_upper: 2x4 + 2 a_b - plan_1 <= 4
Bounds
 -inf <= 2x4 <= -1
 a_b free
 free <= 7
 -inf <= plan_1 <= 5
 -3 <= x_1,2_ <= 4
End
