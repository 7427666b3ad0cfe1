// LG+G for the lysozymes of six mammals, on the species tree.
// Data: Stewart and others (1987), Nature 330: 401-404, from Debian's paml package.

10 Exponential BranchLengths "tree" ~
"(((Langur:0.08,Baboon:0.03):0.02,Human:0.06):0.1,Rat:0.3,(Cow:0.3,Horse:0.6):0.1);" newick "tree" init
1 Exponential "shape" ~

"tree" var  LG  "shape" var 4 DiscreteGamma  PhyloCTMC "lysozyme" ~
"protein.fasta" readAlignment "lysozyme" observe
