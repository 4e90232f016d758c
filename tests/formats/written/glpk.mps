* Problem:
* Class:      LP
* Rows:       2
* Columns:    5
* Non-zeros:  6
* Format:     Free MPS
*
NAME
ROWS
 N R0000000
 E mix
 L cap
COLUMNS
 plan-1 R0000000 1 cap 3
 plan-1 mix -1
 2x4 R0000000 -2 mix 1
 a+b mix 2
 x[1,2] R0000000 0.5 cap 1
 free R0000000 3 cap -3
RHS
 RHS1 R0000000 2.5 mix 1
RANGES
 RNG1 mix 3
BOUNDS
 MI BND1 plan-1
 UP BND1 plan-1 5
 MI BND1 2x4
 UP BND1 2x4 -1
 FR BND1 a+b
 LO BND1 x[1,2] -3
 UP BND1 x[1,2] 4
 UP BND1 free 7
ENDATA
