* ENCODING=ISO-8859-1
NAME          
ROWS
 N  obj1    
 G  mix     
 L  cap     
COLUMNS
    plan-1    obj1                            1
    plan-1    mix                            -1
    plan-1    cap                             3
    2x4       obj1                           -2
    2x4       mix                             1
    a+b       mix                             2
    x[1,2]    obj1                          0.5
    x[1,2]    cap                             1
    free      obj1                            3
    free      cap                            -3
RHS
    rhs       obj1                         -2.5
    rhs       mix                             1
RANGES
    rng       mix                             3
BOUNDS
 MI bnd       plan-1  
 UP bnd       plan-1                          5
 MI bnd       2x4     
 UP bnd       2x4                            -1
 FR bnd       a+b     
 LO bnd       x[1,2]                         -3
 UP bnd       x[1,2]                          4
 UP bnd       free                            7
ENDATA
