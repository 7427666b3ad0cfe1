"""Where an engine is known to compute another model than the script states.

All were found in PhyloSpec's BEAST X integration (its commit 18f87260, on BEAST X 10.5.0), which reports none of them.
"""

from collections.abc import Iterator

from spforth.export.phylospec.syntax import Array, Call, Expression, Literal, Name, Statement, parts
from spforth.export.reading import warn_about
from spforth.model.nodes import Variable
from spforth.phylo import alphabets
from spforth.phylo.alignment import FIRST_SET, Alignment

LONGEST_VECTOR = 19  # the time to read a vector grows exponentially with its length
FUNCTIONS = {
    "wag": "has other numbers for WAG",
    "jtt": "has other numbers for JTT",
    "mk": "gives mk two states, and half the rate",
    "RelaxedClock": "takes branch rates from a few quantiles, and rescales them to their mean",
}
# The arguments that it reads once, when it builds the model.
READ_ONCE = {
    "Normal": ("mean", "sd"),
    "LogNormal": ("logMean", "logSd"),
    "Gamma": ("shape", "rate"),
    "Beta": ("alpha", "beta"),
    "Uniform": ("lower", "upper"),
    "Dirichlet": ("concentration",),
    **dict.fromkeys(("wag", "jtt", "lg", "gy94"), ("baseFrequencies",)),
}


class Caveats:
    """Each is reported once, so that a loop's copies do not crowd out the other warnings."""

    def __init__(self) -> None:
        self._found: dict[tuple[str, str], dict[Variable, None]] = {}

    def note(self, variable: Variable, behaviour: str, hint: str = "") -> None:
        self._found.setdefault((behaviour, hint), {})[variable] = None

    def review_data(self, variable: Variable, alignment: Alignment) -> None:
        alphabet = alphabets.guess(alignment)
        partial = {code for code, states in alphabet.ambiguities.items() if 1 < len(states) < len(alphabet.states)}
        if any(cell >= FIRST_SET or chr(cell) in partial for cell in alphabets.characters(alignment)):
            self.note(variable, "takes ambiguous characters as missing")

    def review(self, statements: list[Statement]) -> None:
        random: set[str] = set()
        for statement in statements:
            for part in parts(statement.expression):
                for behaviour in _behaviours(part, random):
                    self.note(statement.owner, behaviour)
            if not statement.observed and (statement.drawn or _varies(statement.expression, random)):
                random.add(statement.name)

    def report(self) -> None:
        for (behaviour, hint), (first, *others) in self._found.items():
            differs = f"and {len(others)} more differ" if others else "differs"
            warn_about(first, f"{differs} in PhyloSpec's BEAST X engine, which {behaviour}", hint)


def _behaviours(expression: Expression, random: set[str]) -> Iterator[str]:
    match expression:
        case Call("LogNormal", {"mean": _}):  # this form follows its arguments
            pass
        case Call(function, arguments):
            if function in FUNCTIONS:
                yield FUNCTIONS[function]
            if "invariantProportion" in arguments:
                yield "gives invariant sites another likelihood"
            if any(_varies(arguments[name], random) for name in arguments.keys() & READ_ONCE.get(function, ())):
                yield f"never updates a random {' or '.join(READ_ONCE[function])} of {function}"
        case Array([Literal(float()), *_] as numbers) if len(numbers) > LONGEST_VECTOR:
            yield f"may never finish reading a vector of {len(numbers)} numbers"


def _varies(expression: Expression, random: set[str]) -> bool:
    return any(isinstance(part, Name) and part.name in random for part in parts(expression))
