"""The pure primitives of xrate's Scheme. Guile asks for each value, and gets it as a datum that it only reads."""

import inspect
import math
import re
from collections.abc import Callable
from typing import Any

from spforth.macros.data import MacroData
from spforth.text.errors import Error
from spforth.text.limits import ITEMS

LEFT_OUT = [f"{kind}-{way}" for kind in ("stockholm", "newick") for way in ("from-string", "from-file", "to-file")]
LEFT_OUT += ["dart-log", "display", "format", "system"]
LEFT_OUT += [f"xrate-{job}" for job in ("validate-grammar", "validate-grammar-with-alignment", "estimate-tree")]
LEFT_OUT += ["xrate-annotate-alignment", "xrate-train-grammar"]


class Written(str):
    """Text that is already Scheme."""


def datum(value: Any) -> str:
    if isinstance(value, Written):
        return value
    if isinstance(value, str):
        return '"' + value.replace("\\", "\\\\").replace('"', '\\"') + '"'
    if isinstance(value, list | tuple):
        return f"({' '.join(map(datum, value))})"
    if value is None or math.isnan(value):
        return "#f"
    return str(value).replace("inf", "+inf.0").replace("-+", "-")


class Primitives:
    """A parameter named `alignment` or `tree` takes that handle; the others take numbers."""

    def __init__(self, data: MacroData) -> None:
        self._data = data

    def answer(self, call: str) -> str:
        name, *arguments = call[1:-1].split()
        try:
            if name in LEFT_OUT:
                raise Error("it is left out of spforth, whose Scheme opens no file, prints nothing and runs no program")
            function = getattr(self, name.replace("-", "_"))
            return f"(#t {datum(function(*_checked(function, arguments)))})"
        except (ValueError, ArithmeticError):
            return f"(#f {datum(f'{name} has no value for these arguments')})"
        except Error as error:
            if error.origin:
                raise
            return f"(#f {datum(f'{name}: {error.message}')})"

    def stockholm_column_count(self, alignment: str) -> int:
        return self._data.require("alignment", "it").alignment.width

    def stockholm_unpack(self, alignment: str) -> list[Any]:
        """(GF GC (name GS row GR) ...), where each annotation is a list of (tag value)."""
        file = self._data.require("alignment", "it")
        notes: dict[tuple[str, str], dict[str, str]] = {}
        features, rows = [], dict(zip(file.alignment.names, file.alignment.sequences()))
        if file.alignment.format == "Stockholm":
            rows = dict.fromkeys(rows, "")  # as they are written, not in upper case
            for line in re.split(r"^//", file.source.text, maxsplit=1, flags=re.MULTILINE)[0].split("\n"):
                match line.split():
                    case ["#=GF", tag, *words]:
                        features.append((tag, " ".join(words)))
                    case ["#=GC", tag, *words]:
                        _extend(notes.setdefault(("#=GC", ""), {}), tag, words)
                    case ["#=GS" | "#=GR" as kind, name, tag, *words]:
                        _extend(notes.setdefault((kind, name), {}), tag, words)
                    case [name, *words] if name in rows:
                        rows[name] += "".join(words)

        def tagged(kind: str, name: str) -> list[tuple[str, str]]:
            return list(notes.get((kind, name), {}).items())

        return [
            features,
            tagged("#=GC", ""),
            *([n, tagged("#=GS", n), row, tagged("#=GR", n)] for n, row in rows.items()),
        ]

    def newick_from_stockholm(self, alignment: str) -> Written:
        self._data.require("tree", "it")
        return Written("tree")

    def newick_leaf_list(self, tree: str) -> list[str]:
        return self._nodes(inner=False)

    def newick_ancestor_list(self, tree: str) -> list[str]:
        return self._nodes(inner=True)

    def newick_branch_list(self, tree: str) -> list[Any]:
        topology, names, lengths = self._tree()
        branches = ((topology.parents[node], node) for node in topology.preorder()[1:])
        return [[names[up], names[node], None if up == topology.root else lengths[node]] for up, node in branches]

    def newick_unpack(self, tree: str) -> Written:
        topology, names, lengths = self._tree()
        made: dict[int, Written] = {}
        for node, children in enumerate(topology.children):
            made[node] = Written(datum([*map(made.pop, children), names[node], lengths[node]]))
        return made[topology.root]

    def _nodes(self, inner: bool) -> list[str]:
        topology, names, _ = self._tree()
        return [names[node] for node in topology.preorder() if bool(topology.children[node]) == inner]

    def _tree(self) -> tuple[Any, list[str], list[float | None]]:
        """As in xrate, a node with no name is root, or A::B above two leaves, or A:3 that far above one."""
        tree = self._data.require("tree", "it").tree
        names, leftmost = [], list[tuple[str, int]]()
        for label, children in zip(tree.topology.labels, tree.topology.children):
            leaf, steps = leftmost[children[0]] if children else (label, -1)
            leftmost.append((leaf, steps + 1))
            other = f":{leftmost[children[1]][0]}" if len(children) > 1 else steps + 1
            names.append(label if label or not children else f"{leaf}:{other}")
        if not tree.topology.labels[-1] and "root" not in names:
            names[-1] = "root"
        return tree.topology, names, [*tree.lengths.tolist(), None]

    def ln_gamma(self, shape: float) -> float:
        return math.lgamma(shape)

    def gamma_density(self, x: float, shape: float, rate: float) -> float:
        if x == 0:
            return 0.0 if shape > 1 else rate if shape == 1 else math.inf
        return math.exp(shape * math.log(rate * x) - rate * x - math.lgamma(shape)) / x

    def incomplete_gamma(self, x: float, shape: float, rate: float) -> float:
        from scipy.special import gammainc

        return _defined(gammainc(shape, rate * x))

    def incomplete_gamma_inverse(self, probability: float, shape: float, rate: float) -> float:
        from scipy.special import gammaincinv

        return _defined(gammaincinv(shape, probability)) / rate

    def discrete_gamma_means(self, shape: float, rate: float, categories: float) -> list[float]:
        cuts = [self.incomplete_gamma_inverse(k / categories, shape, 1) for k in range(_whole(categories) + 1)]
        below = [self.incomplete_gamma(cut, shape + 1, 1) for cut in cuts]
        return [(below[k + 1] - below[k]) * categories * shape / rate for k in range(len(cuts) - 1)]

    def discrete_gamma_medians(self, shape: float, rate: float, categories: float) -> list[float]:
        """Rescaled to the distribution's mean."""
        medians = [self.incomplete_gamma_inverse((k + 0.5) / categories, shape, 1) for k in range(_whole(categories))]
        factor = categories * shape / rate / sum(medians)
        return [median * factor for median in medians]


NAMES = [name.replace("_", "-") for name in vars(Primitives) if name[0] != "_" and name != "answer"] + LEFT_OUT


def _checked(function: Callable[..., Any], arguments: list[str]) -> list[Any]:
    names = list(inspect.signature(function).parameters)
    usage = Error(f"it takes ({' '.join(names)}), but got ({' '.join(arguments)})")
    if len(arguments) != len(names):
        raise usage
    if names[0] in ("alignment", "tree"):
        if arguments != names:
            raise usage
        return arguments
    if not all(re.fullmatch(r"[0-9.]+(e-?[0-9]+)?", text) for text in arguments):
        raise usage
    if any(float(text) == 0 for name, text in zip(names, arguments) if name not in ("x", "probability")):
        raise usage
    return list(map(float, arguments))


def _extend(notes: dict[str, str], tag: str, words: list[str]) -> None:
    notes[tag] = notes.get(tag, "") + " ".join(words)


def _defined(value: Any) -> float:
    if math.isnan(value):
        raise ValueError
    return float(value)


def _whole(categories: float) -> int:
    if not categories.is_integer() or categories > ITEMS.value // 100:
        raise ValueError
    return int(categories)
