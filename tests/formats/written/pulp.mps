*SENSE:Maximize
NAME          model
ROWS
 N  OBJ
 G  mix
 L  mix_upper
 L  cap
COLUMNS
    2x4       mix        1.000000000000e+00
    2x4       mix_upper   1.000000000000e+00
    2x4       OBJ       -2.000000000000e+00
    a_b       mix        2.000000000000e+00
    a_b       mix_upper   2.000000000000e+00
    free      cap       -3.000000000000e+00
    free      OBJ        3.000000000000e+00
    plan_1    mix       -1.000000000000e+00
    plan_1    mix_upper  -1.000000000000e+00
    plan_1    cap        3.000000000000e+00
    plan_1    OBJ        1.000000000000e+00
    x_1,2_    cap        1.000000000000e+00
    x_1,2_    OBJ        5.000000000000e-01
RHS
    RHS       mix        1.000000000000e+00
    RHS       mix_upper   4.000000000000e+00
    RHS       cap        0.000000000000e+00
BOUNDS
 MI BND       2x4     
 UP BND       2x4       -1.000000000000e+00
 FR BND       a_b     
 UP BND       free       7.000000000000e+00
 MI BND       plan_1  
 UP BND       plan_1     5.000000000000e+00
 LO BND       x_1,2_    -3.000000000000e+00
 UP BND       x_1,2_     4.000000000000e+00
ENDATA
