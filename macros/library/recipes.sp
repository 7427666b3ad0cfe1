// Common recipes. Use them with (&include recipes.sp).
// A word that takes a name defines variables whose names start with it.

: TN93 ( kappaAG:PositiveReal kappaCT:PositiveReal frequencies:Simplex -- Q )
  { purines pyrimidines frequencies | [ 1 purines 1 1 pyrimidines 1 ] frequencies GTR } call ;

: K81 ( transitions:PositiveReal crossings:PositiveReal -- Q )      // crossings are A-T and C-G
  { transitions crossings | [ 1 transitions crossings crossings transitions 1 ] [ 0.25 0.25 0.25 0.25 ] GTR } call ;

: SYM ( rates:Vector -- Q )
  [ 0.25 0.25 0.25 0.25 ] GTR ;

// Defines the random variable NAME_suffix, and leaves it.
: parameter ( distribution name:String suffix:String -- variable )
  "_" swap concat concat tuck ~ var ;

: HKY+G ( tree:Tree name:String -- phyloCTMC )
  { tree name |
    tree
    1.0 1.25 LogNormal name "kappa" parameter
    [ 4 4 4 4 ] Dirichlet name "frequencies" parameter HKY
    1.0 Exponential name "shape" parameter 4 DiscreteGamma
    PhyloCTMC } call ;

: priorGTR ( name:String -- Q )
  { name |
    [ 1 1 1 1 1 1 ] Dirichlet name "rates" parameter
    [ 4 4 4 4 ] Dirichlet name "frequencies" parameter GTR } call ;

: GTR+G ( tree:Tree name:String -- phyloCTMC )
  { tree name |
    tree name priorGTR
    1.0 Exponential name "shape" parameter 4 DiscreteGamma
    PhyloCTMC } call ;

: GTR+I+G ( tree:Tree name:String -- phyloCTMC )
  { tree name |
    tree name priorGTR
    1.0 Exponential name "shape" parameter 4 DiscreteGamma
    1 1 Beta name "invariant" parameter "invariantProportion" with
    PhyloCTMC } call ;

// Defines NAME by a recipe ( tree name -- phyloCTMC ), and observes the alignment under it.
: partition ( alignment:Alignment tree:Tree name:String recipe:Quotation -- )
  { alignment tree name recipe | tree name recipe call name ~  alignment name observe } call ;

: codonPosition ( alignment:Alignment position:PositiveInteger -- alignment )
  over length 3 sites ;

// Defines NAME1, NAME2 and NAME3, each with its own model. Their rates are three times NAME_shares.
: byCodonPosition ( alignment:Alignment tree:Tree name:String recipe:Quotation -- )
  { alignment tree name recipe |
    [ 1 1 1 ] Dirichlet name "shares" parameter
    4 1 do
      alignment i codonPosition
      over i 1 - vectorElement 3 * tree StrictClock
      name i concat recipe partition
    loop drop } call ;
