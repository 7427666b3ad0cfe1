// Every site of the primate alignment has its own rate, and the rates share a gamma prior of mean 1.
// Data: Hayasaka, Gojobori and Horai (1988), from Debian's mrbayes package.

(&alignment "primates.nex")                    // tells the macros what &COLUMNS is

1.0 Exponential "shape" ~
(&foreach-integer SITE (1 &COLUMNS)
  "shape" var dup Gamma (&cat "rate_" SITE) ~)

2.0 1.0 LogNormal "kappa" ~
"primates.nex" readAlignment "data" =

"primates.nwk" readTree
"kappa" var "data" var empiricalFrequencies HKY
[ (&foreach-integer SITE (1 &COLUMNS) (&cat "rate_" SITE) var) ]
PhyloCTMC "sequences" ~
"data" var "sequences" observe
