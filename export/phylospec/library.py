"""The part of PhyloSpec's core library that exports use, and how its types are related."""

import re
from typing import NamedTuple

ANY, REAL, NON_NEGATIVE, POSITIVE, PROBABILITY = "Any", "Real", "NonNegativeReal", "PositiveReal", "Probability"
COUNT, SIMPLEX, BOOLEAN = "PositiveInteger", "Simplex", "Boolean"
ALIASES = {"Rate": POSITIVE, "Age": NON_NEGATIVE, "Taxa": "Vector<Taxon>"}
SUPERTYPES = {
    POSITIVE: NON_NEGATIVE,
    PROBABILITY: NON_NEGATIVE,
    NON_NEGATIVE: REAL,
    COUNT: "Integer",
    SIMPLEX: "Vector<Probability>",
    "QMatrix": "Vector<Vector<Real>>",
}

# A parameter that is not listed takes what it is given. T is whatever type the result must have.
_SIGNATURES = {
    "functions.math": """
        log x:PositiveReal -> Real
        exp x:Real -> PositiveReal
        sqrt x:NonNegativeReal -> NonNegativeReal
        sum vector:Vector<Real> -> Real
        repeat value:Real num:PositiveInteger -> Vector<Real>""",
    "functions.io": """
        fromNexus -> Alignment<Character>
        fromFasta -> Alignment<Character>
        fromTree -> Tree
        fromNewick -> Tree
        continuousTraitsFromTaxa -> Alignment<Real>
        parse part:PositiveInteger -> Parser""",
    "functions.alignment": """
        subset start:PositiveInteger end:PositiveInteger codonPosition:PositiveInteger -> Alignment<Character>""",
    "functions.accessor": """
        taxa -> Taxa
        taxon -> Taxon
        numSites -> PositiveInteger
        numBranches -> PositiveInteger
        rootAge -> Age
        mrca -> Age""",
    "functions.substitution": """
        jc69 -> QMatrix
        k80 kappa:PositiveReal -> QMatrix
        f81 baseFrequencies:Simplex -> QMatrix
        hky kappa:PositiveReal baseFrequencies:Simplex -> QMatrix
        gtr rateAC:Rate rateAG:Rate rateAT:Rate rateCG:Rate rateCT:Rate rateGT:Rate \
            relativeRates:Simplex baseFrequencies:Simplex -> QMatrix
        wag baseFrequencies:Simplex -> QMatrix
        jtt baseFrequencies:Simplex -> QMatrix
        lg baseFrequencies:Simplex -> QMatrix
        gy94 kappa:PositiveReal omega:PositiveReal baseFrequencies:Simplex -> QMatrix
        mk -> QMatrix""",
    "functions.coalescent": """
        exponentialPopulationFunction populationSize:PositiveReal growthRate:Real -> PopulationFunction""",
    "distributions": """
        IID base:Distribution<T> num:PositiveInteger -> Distribution<Vector<T>>
        Mixture components:Vector<Distribution<T>> weights:Simplex -> Distribution<T>
        Truncated -> Distribution<T>
        Normal mean:Real sd:PositiveReal -> Distribution<Real>
        LogNormal logMean:Real mean:PositiveReal logSd:PositiveReal -> Distribution<PositiveReal>
        Exponential rate:Rate -> Distribution<PositiveReal>
        Gamma shape:PositiveReal rate:PositiveReal -> Distribution<PositiveReal>
        Beta alpha:PositiveReal beta:PositiveReal -> Distribution<Probability>
        Uniform lower:Real upper:Real -> Distribution<Real>
        Dirichlet concentration:Vector<Real> -> Distribution<Simplex>
        Categorical probabilities:Simplex -> Distribution<PositiveInteger>""",
    "distributions.tree": """
        Yule birthRate:Rate -> Distribution<Tree>
        BirthDeath birthRate:Rate deathRate:Rate diversificationRate:Rate turnover:Rate \
            samplingProbability:Probability -> Distribution<Tree>
        Coalescent populationSize:PositiveReal -> Distribution<Tree>
        FossilizedBirthDeath speciationRate:Rate extinctionRate:Rate serialSamplingRate:Rate \
            samplingProbability:Probability -> Distribution<Tree>""",
    "distributions.clock": """
        StrictClock clockRate:Rate -> Distribution<Vector<Rate>>
        RelaxedClock base:Distribution<Rate> clockRate:Rate -> Distribution<Vector<Rate>>""",
    "distributions.siterates": """
        DiscreteGammaInv shape:PositiveReal numCategories:PositiveInteger invariantProportion:Probability \
            numSites:PositiveInteger -> Distribution<Vector<Rate>>""",
    "distributions.sequence": """
        PhyloCTMC qMatrix:QMatrix siteRates:Vector<Real> branchRates:Vector<Real> \
            -> Distribution<Alignment<Character>>""",
    "distributions.continuous": """
        PhyloBM branchRates:Vector<Rate> rootValues:Vector<Real> -> Distribution<Alignment<Real>>
        PhyloOU siteVariances:Vector<PositiveReal> selectionStrength:PositiveReal siteOptima:Vector<Real> \
            rootValues:Vector<Real> -> Distribution<Alignment<Real>>""",
}


class Function(NamedTuple):
    namespace: str
    parameters: dict[str, str]
    result: str


FUNCTIONS = {
    name: Function(f"phylospec.{namespace}", dict(parameter.split(":") for parameter in parameters), result)
    for namespace, signatures in _SIGNATURES.items()
    for name, *parameters, _, result in map(str.split, signatures.strip().splitlines())
}


def split(type: str) -> tuple[str, str]:
    """Vector<Real> gives Vector and Real."""
    outer, _, inner = type.partition("<")
    return outer, inner[:-1]


def item_type(type: str) -> str:
    """The type of a vector's items, or nothing if this is no vector."""
    type = ALIASES.get(type, type)
    outer, inner = split(SUPERTYPES.get(type, type))
    return inner if outer == "Vector" else ""


def is_subtype(type: str, other: str) -> bool:
    type, other = ALIASES.get(type, type), ALIASES.get(other, other)
    if other in (type, ANY):
        return True
    if type in SUPERTYPES:
        return is_subtype(SUPERTYPES[type], other)
    (outer, inner), (other_outer, other_inner) = split(type), split(other)
    return outer == other_outer and is_subtype(inner, other_inner)


def narrower(type: str, other: str) -> str | None:
    return type if is_subtype(type, other) else other if is_subtype(other, type) else None


def loosened(type: str) -> str:
    """The type with no claim about the range of its numbers."""
    type = re.sub(r"\b(PositiveReal|NonNegativeReal|Probability|Rate|Age)\b", REAL, type)
    return type.replace(SIMPLEX, "Vector<Real>")
