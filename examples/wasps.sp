// Three genes of 32 gall wasps on one tree, each with its own HKY+G and its own rate.
// EF1a was not sequenced for one of the wasps, nor LWRh for ten.
// Data: Nylander, Ronquist, Huelsenbeck and Nieves-Aldrey (2004), from Debian's mrbayes package; rows that are
// all missing are left out. The tree is IQ-TREE's estimate from them.

(&include partitions.sp)

10 Exponential BranchLengths "tree" ~
"wasps.nwk" readTree "tree" init

: genes ( -- names )  [ "COI" "EF1a" "LWRh" ] ;

genes { "wasps-" swap concat ".fasta" concat readAlignment } each
genes  "tree" var  "gene"  { HKY+G } allowingAbsent  proportional
