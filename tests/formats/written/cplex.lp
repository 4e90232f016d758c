\ENCODING=ISO-8859-1
\Problem name: 

Maximize
 obj1: planm1#0 - 2 _2x4#1 + 0.5 x(1,2)#3 + 3 free#4 + [ - 2 planm1#0 ^2
       + 2 planm1#0 * _2x4#1 - 4 _2x4#1 ^2 ] / 2 + 2.5
Subject To
 mix: - planm1#0 + _2x4#1 + 2 apb#2 - Rgmix  = 1
 cap: 3 planm1#0 + x(1,2)#3 - 3 free#4 <= 0
Bounds
 -Inf <= planm1#0 <= 5
 -Inf <= _2x4#1 <= -1
      apb#2 Free
-3 <= x(1,2)#3 <= 4
 0 <= free#4 <= 7
 0 <= Rgmix <= 3
End
