"""BEAST 2 XML, for the core program."""

from typing import Any

from spforth.export.analysis import Analysis
from spforth.export.beast.densities import CONSTRAINTS, DISTRIBUTIONS, Terms
from spforth.export.beast.document import STEPS, element, uniform
from spforth.export.beast.functions import ARITHMETIC
from spforth.export.beast.operators import Operators
from spforth.export.beast.sequences import Likelihood
from spforth.export.beast.state import AGES, State
from spforth.export.partitions import partitions_of
from spforth.export.reading import CLOCKS, as_identifier
from spforth.model import types
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Variable
from spforth.text.errors import warn

WORDS = (
    dict.fromkeys((*ARITHMETIC, *AGES, *CLOCKS, *CONSTRAINTS, "matrixElement", "MRCA", "Density", "BranchLengths"), "")
    | {"NodeDate": ""}
    | dict.fromkeys(("JC69", "K80", "F81", "HKY", "GTR", "Mk", "InvariantSites", "FreeRates"), "")
    | dict.fromkeys((*DISTRIBUTIONS, "Uniform"), "dimension")
    | dict.fromkeys(("WAG", "JTT", "LG", "readRateMatrix"), "baseFrequencies")
    | {
        "GY94": "kappa geneticCode",
        "RateMatrix": "states normalized",
        "DiscreteGamma": "invariantProportion medians",
        "DiscreteGammaVector": "sites",
        "PhyloCTMC": "siteRates branchRates ascertainment dimension rootFrequencies absentTaxa",
        "RandomWalk": "dimension",
        "Yule": "taxa",
        "BirthDeath": "taxa samplingProbability",
        "Coalescent": "taxa dates growthRate",
        "Skyline": "taxa dates",
    }
)


def write(graph: ModelGraph) -> str:
    analysis = Analysis(graph, "BEAST", WORDS)
    state = State(analysis, partitions_of(analysis))
    document = state.document
    clocks: dict[Any, str] = {}  # by tree
    for variable in analysis.counted:
        if variable.type is not types.ALIGNMENT:
            with analysis.blaming(variable):
                Terms(state, variable).write()
    for partition in state.partitions:
        with analysis.blaming(partition.variable):
            if clock := Likelihood(state, partition).write():
                clocks.setdefault(partition.tree, "@" + clock)
    operators = Operators(analysis, document, state.partitions)
    for variable, parameter in state.sampled.items():
        operators.for_variable(variable, parameter)
        if state.functions.is_slowed_by(parameter.ids[0]):
            analysis.lose(variable, "is long, so BEAST may take seconds a step to compute with its items")
    for parameter, variables in state.stand_ins:
        operators.for_stand_in(parameter, variables)
    for rates in state.functions.places:
        operators.for_branch_rates(rates.words[0])
    trees = [variable for variable in analysis.counted if variable.type.family == "tree" and state.moves(variable)]
    for tree in trees:
        _sample_tree(state, operators, tree, clocks.get(tree), is_alone=len(trees) == 1)
    if not document.operators:
        spare = state.add_parameter([document.ids.unique("spare")], 0.5, 0, 1)
        operators.for_stand_in(spare, [])
        document.prior.append(element("distribution", "Prior", uniform(0, 1), x="@" + spare.ids[0]))
        warn("the model has nothing to sample, but BEAST needs something, so it is given a spare number")
    document.ids.warn_of_changes("BEAST")
    analysis.warn_of_losses()
    return document.text()


def _sample_tree(state: State, operators: Operators, variable: Variable, clock: str | None, is_alone: bool) -> None:
    document, tree = state.document, state.trees.reference(variable)
    operators.for_tree(variable, tree)
    tips = [tip for tip in state.moving_tips if tip.tree is variable]
    for tip in tips:
        operators.for_tip(tree, state.trees.taxon_set([tip.taxon], tree[1:]), tip, len(tips))
    for rate in dict.fromkeys(
        state.functions[r] for part in state.partitions if part.tree is variable for r in part.rates
    ):
        if rate in state.functions.parameters and 0 <= rate.low < rate.high:
            operators.for_clock(rate.words[0], tree)
    document.columns.append(element("log", "TreeStatLogger", tree=tree))
    file = (
        "$(filebase).trees"
        if is_alone
        else f"$(filebase).{len(document.tree_logs) + 1}.{as_identifier(tree[1:])}.trees"
    )
    log = element("log", "TreeWithMetaDataLogger", tree=tree, branchratemodel=clock)
    document.tree_logs.append(element("logger", "Logger", log, fileName=file, logEvery=STEPS // 10_000, mode="tree"))
