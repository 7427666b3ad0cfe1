// Calibrations. Use them with (&include dating.sp).

// Defines the term NAME: how much older than the offset the taxa's common ancestor is follows the distribution.
: calibrate ( tree:Tree taxa offset:Real distribution name:String -- )
  { tree taxa offset distribution name | tree taxa MRCA NodeAge offset - distribution Density name = } call ;

// The same, and the constraint NAME_clade keeps the taxa together.
: calibrateClade ( tree:Tree taxa offset:Real distribution name:String -- )
  { tree taxa offset distribution name |
    tree taxa offset distribution name calibrate
    tree taxa Monophyly name "_clade" concat = } call ;
