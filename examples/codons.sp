// One dN/dS ratio, omega, for the lysozyme genes of seven primates. Lengths are substitutions per codon.
// Data: Messier and Stewart (1997), as analysed by Yang (1998), from Debian's paml package.

"codons.fasta" readAlignment "data" =

10 Exponential BranchLengths "tree" ~
"((Human:0.03,gibbon:0.04):0.07,((colobus:0.04,langur:0.05):0.08,rhesus:0.02):0.04,(squirrelM:0.04,marmoset:0.02):0.12);"
newick "tree" init
0 1 LogNormal "omega" ~
1 1 LogNormal "kappa" ~

"omega" var  "data" var empiricalFrequencies GY94  "kappa" var "kappa" with "Q" =
"tree" var "Q" var PhyloCTMC "codons" ~
"data" var "codons" observe
