NAME          whole
OBJSENSE
    MAX
ROWS
 N  gain
 L  weight
 G  order
COLUMNS
    MARKER    'MARKER'                 'INTORG'
    a         gain      5              weight    2
    a         order     1
    MARKER    'MARKER'                 'INTEND'
    b         gain      6              weight    3
    c         gain      3              weight    2
    MARKER    'MARKER'                 'INTORG'
    d         gain      2              weight    2
    d         order     -1
    e         gain      1.5            weight    3
    MARKER    'MARKER'                 'INTEND'
RHS
    RHS       weight    10
BOUNDS
 UP BND       a         2
 UP BND       b         1
 UP BND       c         1
 PL BND       d
 PL BND       e
ENDATA
