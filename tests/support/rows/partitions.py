"""Sets of sites and discrete traits, counted by eye or in closed form."""

import math

from support.components import Density, Value

FILES = {
    "three.partitions": "DNA, odd = 1-4\\2\nDNA, even = 2, 4\n",
    "diets.csv": "taxon,diet\nA,seeds\nB,fruit\n",
}
WITH_SETS = '"three.nex" readAlignment "three.partitions" readCharsets'

DENSITIES = [
    Density(
        "PhyloCTMC",
        '"((A:0.1,C:0.4):0.1,B:0.3);" newick 2 Mk PhyloCTMC "missing" "absentTaxa" with',
        {"A": "1", "B": "0"},
        lambda: math.log((1 - math.exp(-2 * 0.5)) / 4),
    ),
]
VALUES = [
    Value("readCharsets", f'{WITH_SETS} "odd" charset empiricalFrequencies', [0.5, 0.25, 0, 0.25]),
    Value("charsets", f"{WITH_SETS} charsets length", 3),
    Value("variableSites", '"three.nex" readAlignment variableSites empiricalFrequencies', [0, 0.5, 0, 0.5]),
]
OBSERVATIONS = [("readStates", '"diets.csv" "diet" readStates', DENSITIES[0])]
