* A week in a furniture workshop: what to make, for the most profit.
NAME          WORKSHOP
OBJSENSE
    MAX
ROWS
 N  PROFIT
 L  TIMBER
 L  JOINERY
 L  FINISH
 G  SETS
COLUMNS
    TABLES    PROFIT           90.0   TIMBER           12.0
    TABLES    JOINERY           4.0   FINISH            2.0
    TABLES    SETS             -4.0
    CHAIRS    PROFIT           25.0   TIMBER            3.0
    CHAIRS    JOINERY           2.0   FINISH            1.0
    CHAIRS    SETS              1.0
    SHELVES   PROFIT           40.0   TIMBER            8.0
    SHELVES   JOINERY           1.0   FINISH            1.0
RHS
    LIMITS    TIMBER          960.0   JOINERY         360.0
    LIMITS    FINISH          220.0
BOUNDS
 UP MARKET    SHELVES          60.0
ENDATA
