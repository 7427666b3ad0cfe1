// Did lysozyme evolve under positive selection on the way to the leaf-eating colobine monkeys, which codons.nwk marks #1?
// Fit this, and again with -D MODEL=branchSiteNull. Twice the difference in log-likelihood is a chi-square statistic.
// Data: Messier and Stewart (1997), as analysed by Yang (1998), from Debian's paml package.

(&include selection.sp)
(&define MODEL branchSite)

"codons.fasta" readAlignment "data" =
10 Exponential BranchLengths "tree" ~
"codons.nwk" readTree "tree" init

"tree" var  "data" var "#1" "lysozyme" MODEL  PhyloCTMC "codons" ~
"data" var "codons" observe
