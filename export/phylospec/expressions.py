"""Components that are one expression wherever they are used: arithmetic, rate matrices and plain distributions.

A rule takes the component's arguments under their Python names. One that it does not list is refused.
"""

from collections.abc import Callable
from typing import Any

from spforth.export.phylospec.data import Data
from spforth.export.phylospec.syntax import (
    OPERATORS,
    Array,
    Call,
    Expression,
    Index,
    Literal,
    binary,
    call,
    string,
    unary,
)
from spforth.export.reading import Inexpressible, call_of, underlying, without_clocks, written_items
from spforth.model import types
from spforth.model.nodes import fixed_value, is_fixed

Rule = Callable[..., Expression]
LONGEST_PRODUCT = 8  # of a whole power
LONGEST_SUM = 100  # term by term, which keeps it positive
PAIRS = ("AC", "AG", "AT", "CG", "CT", "GT")
BRANCH_ORDER = "relies on the order of a tree's branches, which PhyloSpec leaves to the engine"

# Those that differ only in names: the function, and for each of our parameters its own.
RENAMED: dict[str, tuple[str, dict[str, str]]] = {
    "Normal": ("Normal", {"mean": "mean", "sd": "sd"}),
    "LogNormal": ("LogNormal", {"meanlog": "logMean", "sdlog": "logSd"}),
    "Exponential": ("Exponential", {"rate": "rate"}),
    "Gamma": ("Gamma", {"shape": "shape", "rate": "rate"}),
    "Beta": ("Beta", {"alpha": "alpha", "beta": "beta"}),
    "Uniform": ("Uniform", {"lower": "lower", "upper": "upper"}),
    "Dirichlet": ("Dirichlet", {"alpha": "concentration"}),
    "Mixture": ("Mixture", {"distributions": "components", "weights": "weights"}),
    "JC69": ("jc69", {}),
    "K80": ("k80", {"kappa": "kappa"}),
    "HKY": ("hky", {"kappa": "kappa", "baseFrequencies": "baseFrequencies"}),
    **{name: (name.lower(), {"baseFrequencies": "baseFrequencies"}) for name in ("F81", "WAG", "JTT", "LG")},
    **{name: (name, {"x": "x"}) for name in ("log", "exp", "sqrt")},
}


def renamed(data: Data, component: str, arguments: dict[str, Any]) -> Expression:
    function, parameters = RENAMED[component]
    for option in arguments.keys() - parameters.keys() - {"dimension"}:
        raise Inexpressible(f"its {function} has no {option}")
    single = Call(function, {new: data.term(arguments[old]) for old, new in parameters.items() if old in arguments})
    return call("IID", base=single, num=data.term(arguments["dimension"])) if "dimension" in arguments else single


def items(data: Data, vector: Any) -> list[Expression]:
    if (written := written_items(vector)) is not None:
        return [data.term(item) for item in written]
    whole = data.term(vector)
    if isinstance(whole, Array):
        return whole.elements
    if (length := getattr(vector.type, "size", None)) is None:
        raise Inexpressible(f"arithmetic on a vector goes item by item, but the length of {vector} is not known")
    return [Index(whole, [Literal(index + 1)]) for index in range(length)]


def known(argument: Any, what: str) -> Any:
    if not is_fixed(argument):
        raise Inexpressible(f"{what} must be a constant")
    return fixed_value(argument)


def _operator(symbol: str) -> Rule:
    return lambda data, a, b: binary(data.term(a), symbol, data.term(b))


def _power(data: Data, base: Any, exponent: Any) -> Expression:
    times = fixed_value(exponent) if is_fixed(exponent) else None
    if times is None or times != int(times) or abs(times) > LONGEST_PRODUCT:
        return call("exp", x=binary(data.term(exponent), "*", call("log", x=data.term(base))))
    product = data.script.joined("*", [data.term(base)] * abs(int(times)) or [Literal(1.0)])
    return product if times >= 0 else binary(Literal(1.0), "/", product)


def _sum(data: Data, vector: Any) -> Expression:
    length = getattr(vector.type, "size", None)
    if length is None or length > LONGEST_SUM:
        return call("sum", vector=data.term(vector))
    return data.script.joined("+", items(data, vector))


def _scale(data: Data, vector: Any, factor: Any) -> Expression:
    return Array([binary(item, "*", data.term(factor)) for item in items(data, vector)])


def _normalize(data: Data, vector: Any) -> Expression:
    total = data.script.named(_sum(data, vector), "total")
    return Array([binary(item, "/", total) for item in items(data, vector)])


def _element(data: Data, vector: Any, *indices: Any) -> Expression:
    places = [int(known(index, "an index")) for index in indices]
    if isinstance(types.type_of(vector), types.BranchRatesType):
        data.script.warn(BRANCH_ORDER)
    return Index(data.term(vector), [Literal(place + 1) for place in places])


def _gtr(data: Data, rates: Any, base_frequencies: Any) -> Expression:
    frequencies = data.term(base_frequencies)
    if not is_fixed(rates) and call_of(getattr(underlying(rates), "definition", None), "Dirichlet"):
        return call("gtr", relativeRates=data.term(rates), baseFrequencies=frequencies)
    if len(each := items(data, rates)) != len(PAIRS):
        raise Inexpressible(f"GTR needs 6 rates, but has {len(each)}")
    return call("gtr", **{f"rate{pair}": rate for pair, rate in zip(PAIRS, each)}, baseFrequencies=frequencies)


def _gy94(data: Data, omega: Any, codon_frequencies: Any, kappa: Any = 2.0, genetic_code: Any = 1) -> Expression:
    if known(genetic_code, "geneticCode") != 1:
        raise Inexpressible("its gy94 has only the standard geneticCode")
    return call("gy94", kappa=data.term(kappa), omega=data.term(omega), baseFrequencies=data.term(codon_frequencies))


def _mk(data: Data, states: Any) -> Expression:
    known(states, "the number of states")
    return call("mk")


def _age(data: Data, tree: Any, taxa: Any = None) -> Expression:
    """There is no type for a node, so an MRCA stands for its age."""
    clocked = without_clocks(tree)
    if clocked.branch_rates:
        raise Inexpressible("it has no ages on a tree that a relaxed clock has scaled", "take the age on the time tree")
    if taxa is None:
        age = call("rootAge", tree=data.term(clocked.tree))
    else:
        names = types.TAXON_SET.check(known(taxa, "a clade")).names
        age = call("mrca", clade=Array([string(data.label(name)) for name in names]), tree=data.term(clocked.tree))
    return data.script.joined("*", [*map(data.term, clocked.rates), age])


RULES: dict[str, Rule] = {
    **{symbol: _operator(symbol) for symbol in OPERATORS},
    **dict.fromkeys(("Real", "PositiveReal", "Probability"), lambda data, x: data.term(x)),
    "negate": lambda data, x: unary("-", data.term(x)),
    "not": lambda data, a: unary("!", data.term(a)),
    "pow": _power,
    "sum": _sum,
    "product": lambda data, vector: data.script.joined("*", items(data, vector)),
    "scale": _scale,
    "normalize": _normalize,
    "vectorElement": lambda data, vector, index: _element(data, vector, index),
    "matrixElement": lambda data, matrix, row, column: _element(data, matrix, row, column),
    "GTR": _gtr,
    "GY94": _gy94,
    "Mk": _mk,
    "MRCA": _age,
    "TreeHeight": _age,
    "NodeAge": lambda data, node: data.term(node),
}
