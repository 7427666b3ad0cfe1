// A relaxed clock dates 17 dengue 4 viruses, sampled from 1956 to 1994. Ages are years before 1994.
// Fit it with --map: only the prior of the rates tells them from the ages.
// Data: the envelope genes of Lanciotti and others (1997), from Debian's beast2-mcmc-examples package.
// The topology is IQ-TREE's estimate from them, rooted at its midpoint.

"dated.fasta" readAlignment "data" =

3 1 LogNormal "populationSize" ~
"populationSize" var Coalescent "tree" ~
"dated.nwk" readTree "tree" init                   // its tips give the dates of sampling
"tree" var TreeHeight "rootAge" =

-7 1 LogNormal "meanRate" ~                        // substitutions per site per year
"tree" var 1 0.3 UncorrelatedLognormal "clock" ~   // each branch's rate, relative to the mean

2 1 LogNormal "kappa" ~
1 1 Beta "invariant" ~
"clock" var "meanRate" var StrictClock
"kappa" var "data" var empiricalFrequencies HKY
"invariant" var InvariantSites
PhyloCTMC "sequences" ~
"data" var "sequences" observe
