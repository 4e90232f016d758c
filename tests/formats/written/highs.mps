NAME        
OBJSENSE
  MAX
ROWS
 N  Obj     
 L  mix     
 L  cap     
COLUMNS
    plan-1    Obj       1
    plan-1    mix       -1
    plan-1    cap       3
    2x4       Obj       -2
    2x4       mix       1
    a+b       mix       2
    x[1,2]    Obj       0.5
    x[1,2]    cap       1
    free      Obj       3
    free      cap       -3
RHS
    RHS_V     Obj       -2.5
    RHS_V     mix       4
RANGES
    RANGE     mix       3
BOUNDS
 MI BOUND     plan-1  
 UP BOUND     plan-1    5
 MI BOUND     2x4     
 UP BOUND     2x4       -1
 FR BOUND     a+b     
 LO BOUND     x[1,2]    -3
 UP BOUND     x[1,2]    4
 UP BOUND     free      7
QUADOBJ
    plan-1    plan-1    -2
    plan-1    2x4       1
    2x4       2x4       -4
ENDATA
