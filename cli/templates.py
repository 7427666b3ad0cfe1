"""The paragraphs that `spforth new` makes a model of."""

from string import Template

DATA = Template("""\
// $summary.
// A word takes its inputs from before it: `spforth words NAME` says which.
// = names a value, ~ names a random variable after its prior, and var fetches either.

$path readAlignment "data" =
""")

UNROOTED = Template("""\
// An unrooted tree. Lengths are changes per $unit, with a prior mean of 0.1.
10 Exponential BranchLengths "tree" ~
""")

DATED = Template("""\
// A coalescent tree with tips dated from $first to $last. Ages run back from $last.
// It suits samples of a population; for fossil species, see FossilBirthDeath.
// The priors on size and rate are wide guesses from the dates' span: put in what you know.
$log_span 2 LogNormal "populationSize" ~
"populationSize" var Coalescent
  $dates "dates" with "tree" ~
"tree" var TreeHeight "rootAge" =

// A strict clock, in changes per $unit and unit of time.
$log_rate 2 LogNormal "clockRate" ~
"tree" var "clockRate" var StrictClock "scaled" =
""")

DNA = Template("""\
// GTR, with rates that vary among sites as a gamma in four classes.
[ 1 1 1 1 1 1 ] Dirichlet "rates" ~          // AC AG AT CG CT GT
[ 4 4 4 4 ] Dirichlet "frequencies" ~        // A C G T
1 Exponential "shape" ~
"rates" var "frequencies" var GTR "Q" =

$tree var  "Q" var  "shape" var 4 DiscreteGamma  PhyloCTMC "sequences" ~
"data" var "sequences" observe
""")

PROTEIN = Template("""\
// LG, with rates that vary among sites as a gamma in four classes. WAG or JTT can take its place.
1 Exponential "shape" ~

$tree var  LG  "shape" var 4 DiscreteGamma  PhyloCTMC "sequences" ~
"data" var "sequences" observe
""")

CODONS = Template("""\
// Goldman and Yang's model, with one dN/dS ratio, omega: codeml's M0. The first site starts a codon.
0 1 LogNormal "omega" ~
1 1.25 LogNormal "kappa" ~
"omega" var  "data" var F3x4  GY94  "kappa" var "kappa" with  $code "geneticCode" with "Q" =

$tree var  "Q" var  PhyloCTMC "codons" ~
"data" var "codons" observe
""")

MORPHOLOGY = Template("""\
// Mk for unordered states, with rates that vary among characters as a gamma in four classes.
// Only characters that vary are used, here $varying, and the likelihood is corrected for that.
1 Exponential "shape" ~

// The characters that show k states are a part with its own Mk, named states2, states3, ...
"data" var variableSites byStateCount
{ unpack { k part |
    $tree var  k Mk  "shape" var 4 DiscreteGamma  PhyloCTMC
    "variable" "ascertainment" with  "states" k concat ~
    part variableSites  "states" k concat observe } call } each drop
""")

PARTITIONED = Template("""\
// Each set of sites has its own $recipe and its own rate, whatever model its file names.
(&include partitions.sp)
$definition"data" var  $partitions  $tree var  "part"  { $recipe } byPartition
""")

PROTEIN_RECIPE = """\
: LG+G ( tree name -- phyloCTMC )
  { tree name | tree  LG  1 Exponential name "shape" parameter 4 DiscreteGamma  PhyloCTMC } call ;
"""

MODELS = {"dna": DNA, "protein": PROTEIN, "codons": CODONS, "morphology": MORPHOLOGY}
RECIPES = {"dna": ("GTR+G", ""), "protein": ("LG+G", PROTEIN_RECIPE)}  # a name, and its definition if it needs one
