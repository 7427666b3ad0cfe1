// MrBayes' GTR+I+G, with its names for the parameters, to score the samples in primates.p and primates.t.
// Those come from 1,000 generations of MrBayes 3.2.7 (lset nst=6 rates=invgamma), far too few for inference.
// Data: Hayasaka, Gojobori and Horai (1988), from Debian's mrbayes package.

10 Exponential BranchLengths "tree" ~
[ 1 1 1 1 1 1 ] Dirichlet "r" ~
[ 1 1 1 1 ] Dirichlet "pi" ~
1 Exponential "alpha" ~
0 1 Uniform "pinvar" ~

"tree" var
"r" var "pi" var GTR
"alpha" var 4 DiscreteGamma "pinvar" var "invariantProportion" with
PhyloCTMC "sequences" ~
"primates.nex" readAlignment "sequences" observe
