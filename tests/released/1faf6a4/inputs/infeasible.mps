NAME sample
ROWS
 N COST
 G total
 G tilt
COLUMNS
 a COST 1.0
 a total 1.0
 a tilt 1.0
 b COST -1.0
 b total 1.0
 b tilt -1.0
 c COST 0.5
 c total 1.0
RHS
 RHS COST -2.0
 RHS total 1.0
 RHS tilt -1.0
RANGES
 RNG total 4.0
 RNG tilt 3.0
BOUNDS
 UP BND a 0.1
 UP BND b 0.1
 UP BND c 0.1
ENDATA
