\Problem name: 

Minimize
OBJROW: a -2 b + 0.50000 d + 3 f
Subject To
mix:  - a + b + 2 c >= 1
mix_upper:  - a + b + 2 c <= 4
cap:  3 a + d -3 f <= -0
Bounds
a <= 5
 a Free
b <= -1
 b Free
 c Free
 -3 <= d <= 4
 0 <= f <= 7
End
