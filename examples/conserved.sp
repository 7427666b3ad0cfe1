// A phylo-HMM that finds the conserved stretches of the primate alignment. After `fit`, --sites gives the
// posterior probability of each state at each site.
// Data: Hayasaka, Gojobori and Horai (1988), from Debian's mrbayes package.

(&define STATES conserved free)

"primates.nex" readAlignment "data" =
"primates.nwk" readTree "tree" =
2.0 1.0 LogNormal "kappa" ~
"kappa" var "data" var empiricalFrequencies HKY "Q" =
1.0 Exponential "shape" ~

(&foreach STATE (STATES)
  0.0 1.0 LogNormal (&cat "rate_" STATE) ~
  1 50 Beta (&cat "leave_" STATE) ~)               // the chance that the next site is in the other state
0.3 "rate_conserved" init

[ (&foreach FROM (STATES) (&foreach TO (STATES)
    [ (&cat "" TO) (&cat "" FROM) (&cat "leave_" FROM) var (&if (&eq TO FROM) (1 swap -) ()) ])) ] CondProb "transitions" =

[ (&foreach STATE (STATES) [ (&cat "" STATE) 0.5 ]) ] Prob
"transitions" var
[ (&foreach STATE (STATES)
    [ (&cat "" STATE)
      "tree" var (&cat "rate_" STATE) var StrictClock  "Q" var  "shape" var 4 DiscreteGamma  PhyloCTMC ]) ]
PhyloHMM "columns" ~
"data" var "columns" observe
