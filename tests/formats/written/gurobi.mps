NAME 
OBJSENSE MAX
ROWS
 N  OBJ
 G  mix     
 L  mix_upper
 L  cap     
COLUMNS
    plan-1    OBJ       1
    plan-1    mix       -1
    plan-1    mix_upper  -1
    plan-1    cap       3
    2x4       OBJ       -2
    2x4       mix       1
    2x4       mix_upper  1
    a+b       mix       2
    a+b       mix_upper  2
    x[1,2]    OBJ       0.5
    x[1,2]    cap       1
    free      OBJ       3
    free      cap       -3
RHS
    RHS1      OBJ       -2.5
    RHS1      mix       1
    RHS1      mix_upper  4
BOUNDS
* Note: variable lower bounds are 0 unless specified otherwise
 MI BND1      plan-1  
 UP BND1      plan-1    5
 MI BND1      2x4     
 UP BND1      2x4       -1
 FR BND1      a+b     
 LO BND1      x[1,2]    -3
 UP BND1      x[1,2]    4
 UP BND1      free      7
QUADOBJ
    plan-1    plan-1    -2
    plan-1    2x4       1
    2x4       2x4       -4
ENDATA
