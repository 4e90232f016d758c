* Source:     Pyomo MPS Writer
* Format:     Free MPS
*
NAME unknown
OBJSENSE
 MAX
ROWS
 N  x6
 L  c_u_x7_
 G  r_l_x8_
 L  r_u_x8_
 E  c_e_ONE_VAR_CONSTANT
COLUMNS
     x1 x6 -2
     x1 r_l_x8_ 1
     x1 r_u_x8_ 1
     x2 r_l_x8_ 2
     x2 r_u_x8_ 2
     x3 x6 3
     x3 c_u_x7_ -3
     x4 x6 1
     x4 c_u_x7_ 3
     x4 r_l_x8_ -1
     x4 r_u_x8_ -1
     x5 x6 0.5
     x5 c_u_x7_ 1
     ONE_VAR_CONSTANT x6 2.5
     ONE_VAR_CONSTANT c_e_ONE_VAR_CONSTANT 1
RHS
     RHS c_u_x7_ 0
     RHS r_l_x8_ 1
     RHS r_u_x8_ 4
     RHS c_e_ONE_VAR_CONSTANT 1
BOUNDS
 MI BOUND x1
 UP BOUND x1 -1
 FR BOUND x2
 LO BOUND x3 0
 UP BOUND x3 7
 MI BOUND x4
 UP BOUND x4 5
 LO BOUND x5 -3
 UP BOUND x5 4
QUADOBJ
     x1 x1 -4
     x1 x4 1
     x4 x4 -2
ENDATA
