// One clock tree for 12 primates, and an HKY+G model for each of three mitochondrial regions.
// Data: Hayasaka, Gojobori and Horai (1988), from Debian's mrbayes package.

"primates.nex" readAlignment "data" =

1.0 Exponential "birthRate" ~                  // arguments, then the word; ~ names a random variable
"birthRate" var Yule "tree" ~
"primates.nwk" readTree "tree" init            // the value that eval uses and fit starts from

: ND4  ( alignment -- part )    1 457 1 sites ;
: tRNA ( alignment -- part )  458 659 1 sites ;
: ND5  ( alignment -- part )  660 898 1 sites ;

(&foreach GENE (ND4 tRNA ND5)                  // the body is written out once for each region
  2.0 1.0 LogNormal       (&cat "kappa_" GENE) ~
  [ 4 4 4 4 ] Dirichlet   (&cat "freqs_" GENE) ~
  2.0 Exponential         (&cat "shape_" GENE) ~
  "data" var GENE empiricalFrequencies (&cat "freqs_" GENE) init

  "tree" var
  (&cat "kappa_" GENE) var (&cat "freqs_" GENE) var HKY
  (&cat "shape_" GENE) var 4 DiscreteGamma
  PhyloCTMC (&cat "sites_" GENE) ~
  "data" var GENE (&cat "sites_" GENE) observe)
