1 Exponential "rate" ~  [ 2 2 2 2 ] Dirichlet "pi" ~  1 Yule "tree" ~
"tree" var 1 0.5 UncorrelatedLognormal "clock" ~
"clock" var "rate" var StrictClock "pi" var F81 PhyloCTMC "s" ~
[ "a" "AACGT" sequence "b" "AACTT" sequence "c" "CACTA" sequence "d" "GACTA" sequence ] "s" observe
10 Exponential BranchLengths "other" ~  "(b,c,(a,d));" newick "other" init
