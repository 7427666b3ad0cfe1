// Mk+G for 120 two-state characters of 32 gall wasps, corrected for the constant characters that nobody records.
// Data: Nylander, Ronquist, Huelsenbeck and Nieves-Aldrey (2004), from Debian's mrbayes package; only the
// characters that show just 0 and 1 are kept. The tree is IQ-TREE's estimate from them.

10 Exponential BranchLengths "tree" ~
"morphology.nwk" readTree "tree" init
1 Exponential "shape" ~

"tree" var  2 Mk  "shape" var 4 DiscreteGamma  PhyloCTMC "variable" "ascertainment" with "characters" ~
"morphology.fasta" readAlignment "characters" observe
