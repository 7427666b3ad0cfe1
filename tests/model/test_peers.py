"""Likelihoods of the primate data on their tree, against IQ-TREE 2.0.7 and PAML 4.9j."""

import re

import pytest
from Bio.Seq import Seq

import spforth
from support.components import PRIMATES
from support.pruning import BACKENDS, vector

pytestmark = pytest.mark.parametrize("backend", BACKENDS)

DNA = dict(re.findall(r"(\w+) +([ACGT-]{898})", PRIMATES.with_suffix(".nex").read_text()))
CODONS = {name: text[1:457] for name, text in DNA.items()}  # the end of ND4
PROTEIN = {name: str(Seq(text).translate(table=2)) for name, text in CODONS.items()}
AMBIGUOUS = {
    name: "".join(base if at % 7 else "RYMKSWBDHVN"[at // 7 % 11] for at, base in enumerate(text, row))
    for row, (name, text) in enumerate(DNA.items())
}
_RINGS = zip(*(text.translate(str.maketrans("AGCT", "0011")) for text in CODONS.values()))
BINARY = dict(zip(DNA, map("".join, zip(*(column for column in _RINGS if len(set(column)) > 1)))))

PI, F = "[ 0.3 0.3 0.1 0.3 ]", "+F{0.3,0.3,0.1,0.3}"
MITOCHONDRIAL = 'GY94 4 "kappa" with 2 "geneticCode" with'


def log_likelihood(sequences, model, backend):
    rows = " ".join(f'"{name}" "{text}" sequence' for name, text in sequences.items())
    tree = PRIMATES.with_suffix(".nwk").read_text().strip()
    source = f'[ {rows} ] "data" = "{tree}" newick {model} "x" ~ "data" var "x" observe'
    return spforth.loads(source).evaluate(backend=backend).log_likelihood


# iqtree2 -s DATA.phy -te primates.nwk -blfix -m OPTIONS
IQTREE = {
    "JC": (DNA, "JC69 PhyloCTMC", -6633.1245),
    "GTR{2,9,1.5,0.5,12}" + F + "+I{0.2}+G4{0.7}": (
        DNA,
        f'[ 2 9 1.5 0.5 12 1 ] {PI} GTR 0.7 4 DiscreteGamma 0.2 "invariantProportion" with PhyloCTMC',
        -5797.8641,
    ),
    "HKY{5}" + F + "+R3{0.5,0.2,0.3,1,0.2,3}": (
        DNA,
        f"5 {PI} HKY [ 0.2 1 3 ] [ 0.5 0.3 0.2 ] FreeRates PhyloCTMC",
        -5820.7400,
    ),
    "HKY{5}" + F + "+G4{0.5} -st DNA": (AMBIGUOUS, f"5 {PI} HKY 0.5 4 DiscreteGamma PhyloCTMC", -7019.3323),
    "LG+G4{0.6}": (PROTEIN, "LG 0.6 4 DiscreteGamma PhyloCTMC", -1440.2914),
    "WAG": (PROTEIN, "WAG PhyloCTMC", -1505.0185),
    "JTT+I{0.2}": (PROTEIN, "JTT 0.2 InvariantSites PhyloCTMC", -1424.4508),
    "MK+ASC+G4{0.8} -st MORPH": (
        BINARY,
        '2 Mk 0.8 4 DiscreteGamma PhyloCTMC "variable" "ascertainment" with',
        -682.8839,
    ),
}

# The program and its control file, which also has treefile = primates.nwk, fix_blength = 2 and cleandata = 0.
# Each of kappa, omega and alpha is held by its fix_ setting.
PAML = {
    "baseml model=4 kappa=5 alpha=0.4 ncatG=5": (
        CODONS,
        '5 "data" var empiricalFrequencies HKY 0.4 5 DiscreteGamma PhyloCTMC',
        -3018.992488,
    ),
    "codeml seqtype=1 icode=1 model=0 NSsites=0 CodonFreq=0 kappa=4 omega=0.1 alpha=0": (
        CODONS,
        f"0.1 {vector([1 / 60] * 60)} {MITOCHONDRIAL} PhyloCTMC",
        -3117.493840,
    ),
    "codeml seqtype=1 icode=1 model=0 NSsites=0 CodonFreq=3 kappa=4 omega=0.1 alpha=0": (
        CODONS,
        f'0.1 "data" var empiricalFrequencies {MITOCHONDRIAL} PhyloCTMC',
        -2996.757027,
    ),
    "codeml seqtype=2 model=3 aaRatefile=wag.dat alpha=0.6 ncatG=4": (
        PROTEIN,
        'WAG "data" var empiricalFrequencies "baseFrequencies" with 0.6 4 DiscreteGamma PhyloCTMC',
        -1360.625851,
    ),
}


@pytest.mark.parametrize("options", IQTREE)
def test_iqtree(options, backend):
    sequences, model, expected = IQTREE[options]
    assert log_likelihood(sequences, model, backend) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("command", PAML)
def test_paml(command, backend):
    sequences, model, expected = PAML[command]
    assert log_likelihood(sequences, model, backend) == pytest.approx(expected, abs=1e-6)
