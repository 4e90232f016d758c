NAME          BLANK     FREE
ROWS
 N  OBJROW
 G  mix
 L  mix_upper
 L  cap
COLUMNS
    a OBJROW 1.           mix  -1.        
    a mix_upper  -1.         cap 3.          
    b OBJROW  -2.         mix 1.          
    b mix_upper 1.          
    c mix 2.           mix_upper 2.          
    d OBJROW 0.5          cap 1.          
    f OBJROW 3.           cap  -3.        
RHS
    RHS mix 1.           mix_upper 4.          
BOUNDS
 MI BOUND a       -1e+30
 UP BOUND a 5.          
 MI BOUND b       -1e+30
 UP BOUND b  -1.        
 FR BOUND c        1e+30
 LO BOUND d  -3.        
 UP BOUND d 4.          
 UP BOUND f 7.          
ENDATA
