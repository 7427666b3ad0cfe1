// A program, a values file and two results, as the first release read and wrote them. Never regenerate them.
1.0 0.5 LogNormal "kappa" ~
[ 1 1 1 1 ] Dirichlet "freqs" ~
10 Exponential BranchLengths "tree" ~
"tree" var "kappa" var "freqs" var HKY dup "Q" = PhyloCTMC "sequences" ~
[ "a" "AACCGGTTAACCGGTT" sequence "b" "AACCGGTTAGCCGGTC" sequence "c" "GACCGGTTAACTGGAT" sequence ] "sequences" observe
"kappa" var 50 LessThan "modest" =
