// Brownian motion of the log of body mass in kilograms, along a tree of 49 mammals.
// Data and tree: Garland, Harvey and Ives (1992), from Debian's r-cran-phytools package.

"trait.nwk" readTree "tree" =
1 Exponential "sigma" ~
0 10 Normal "ancestor" ~

"tree" var "sigma" var PhyloBM  "ancestor" var "rootValue" with "logMass" ~
"trait.csv" "logMass" readTraits "logMass" observe
