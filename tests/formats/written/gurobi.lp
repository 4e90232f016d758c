\ LP format - for model browsing. Use MPS format to capture full model detail.
Maximize
  plan-1 - 2 2x4 + 0.5 x[1,2] + 3 free + 2.5 Constant + [ - 2 plan-1 ^2
   + 2 plan-1 * 2x4 - 4 2x4 ^2 ] / 2 
Subject To
 mix: - plan-1 + 2x4 + 2 a+b + Rgmix = 4
 cap: 3 plan-1 + x[1,2] - 3 free <= 0
Bounds
\ Note: variable lower bounds are 0 unless specified otherwise
 -infinity <= plan-1 <= 5
 -infinity <= 2x4 <= -1
 a+b free
 -3 <= x[1,2] <= 4
 free <= 7
 Rgmix <= 3
 Constant = 1
End
