"""The sections of a BEAST file, and the ids that tie them together."""

import math
import re
from collections.abc import Iterable
from typing import Any
from xml.etree.ElementTree import Comment, Element, indent, tostring

from spforth.export.analysis import Analysis, number
from spforth.export.reading import Identifiers

LEGAL_ID = re.compile(r"[^\W\d][\w.+|/-]*")
TOTALS = ("posterior", "likelihood", "prior")
RESERVED = (*TOTALS, "Sample", "log", "exp", "chs", "NaN", "Infinity")
PACKAGES = """core inference inference.parameter inference.distribution inference.util inference.operator
    inference.operator.kernel evolution evolution.alignment evolution.datatype evolution.tree evolution.tree.coalescent
    evolution.speciation evolution.likelihood evolution.sitemodel evolution.substitutionmodel evolution.branchratemodel
    evolution.operator evolution.operator.kernel"""
STEPS = 10_000_000
HEADING = """ Written by spforth for BEAST 2.7, with no add-ons. To run it: beast2-mcmc -java FILE.xml
     An input of the form "@name" is the element with that id. chainLength and logEvery set the length of the run. """


def element(tag: str, spec: str | None, /, *children: Any, id: str | None = None, **inputs: Any) -> Element:
    """An input that is None is left out."""
    attributes = {"id": id, "spec": spec, **inputs}
    made = Element(tag, {name: str(value) for name, value in attributes.items() if value is not None})
    made.extend(child for child in children if child is not None)
    return made


def references(tag: str, ids: Iterable[str]) -> list[Element]:
    return [Element(tag, idref=id) for id in ids]


def section(comment: str, members: list[Element]) -> list[Any]:
    return [Comment(f" {comment} "), *members] if members else []


def uniform(lower: float, upper: float) -> Element:
    spec = "beast.base.inference.distribution.Uniform"  # there is an operator of that name too
    return element("distr", spec, lower=number(lower), upper=number(upper))


def flat(lower: float = -math.inf) -> Element:
    """With an infinite range, BEAST's Uniform has a density of 1."""
    return uniform(lower, math.inf)


def _mentioned(root: Element) -> set[str]:
    inputs = (entry for part in root.iter() for entry in part.attrib.items())
    return {value.removeprefix("@") for name, value in inputs if name == "idref" or value.startswith("@")}


class Document:
    def __init__(self, analysis: Analysis, taxa: Iterable[str]) -> None:
        """Those taxa share the variables' space of ids."""
        self.ids = Identifiers(analysis.graph.variables.values(), (*RESERVED, *taxa), LEGAL_ID)
        self.data: list[Element] = []
        self.functions: list[Element] = []  # each after those that it uses
        self.state: list[Element] = []
        self.helpers: list[Element] = []
        self.prior: list[Element] = []
        self.likelihood: list[Element] = []
        self.jacobians: list[Element] = []
        self.operators: list[Element] = []
        self.columns: list[Element] = []
        self.tree_logs: list[Element] = []

    def add(self, members: list[Element], tag: str, spec: str, wish: str, /, *children: Any, **inputs: Any) -> str:
        """Put an element in a section, and give its id."""
        members.append(element(tag, spec, *children, id=(id := self.ids.unique(wish)), **inputs))
        return id

    def _run(self) -> Element:
        def compound(id: str, *members: Any) -> Element:
            return element("distribution", "CompoundDistribution", *members, id=id)

        helpers = section("These add 0, and come first: they keep values in range, or up to date.", self.helpers)
        posterior = compound(
            "posterior",
            compound("prior", *helpers, *section("The priors, calibrations and constraints.", self.prior)),
            compound("likelihood", *self.likelihood),
            *section("The priors are on other variables than the state's, which needs a Jacobian.", self.jacobians),
        )
        loggers = [
            element(
                "logger",
                "Logger",
                *references("log", TOTALS),
                *self.columns,
                fileName="$(filebase).log",
                logEvery=STEPS // 10_000,
            ),
            *self.tree_logs,
            element("logger", "Logger", *references("log", TOTALS), logEvery=STEPS // 100),
        ]
        return element(
            "run",
            "MCMC",
            *section("The starting values. One with no operator stays fixed.", [element("state", None, *self.state)]),
            *section("The model.", [posterior]),
            *section("The moves, each tried in proportion to its weight. Most tune their own sizes.", self.operators),
            *section("The trace, any trees, and the screen.", loggers),
            chainLength=STEPS,
        )

    def _used(self, users: Iterable[Element]) -> list[Element]:
        """The functions that these need."""
        found, needed = [], {id for user in users for id in _mentioned(user)}
        for function in reversed(self.functions):
            if function.get("id") in needed:
                found.append(function)
                needed |= _mentioned(function)
        return found[::-1]

    def _keep_up_to_date(self) -> None:
        """BEAST refreshes only what the posterior depends on, and an MRCAPrior only as a term of it."""
        in_posterior = self._used([*self.helpers, *self.prior, *self.likelihood, *self.jacobians])
        for function in self._used([*self.columns, *in_posterior]):
            id, spec = function.attrib["id"], function.get("spec")
            if spec in ("Sum", "CompoundValuable") and function not in in_posterior:
                self.helpers.append(element("distribution", "Prior", flat(), x="@" + id))
        used = self._used([*self.helpers, *self.prior, *self.likelihood])
        self.helpers[:0] = references("distribution", (f.attrib["id"] for f in used if f.get("spec") == "MRCAPrior"))

    def text(self) -> str:
        self._keep_up_to_date()
        functions = self._used([run := self._run()])
        root = element(
            "beast",
            None,
            *section("The data. Keep the order of the sequences: it numbers the branches for any rates.", self.data),
            *section("Values computed from the state. An expression is in reverse Polish notation.", functions),
            run,
            version="2.7",
            namespace=":".join(f"beast.base.{package}" for package in PACKAGES.split()),
        )
        indent(root)
        body = re.sub(r"\n(?= {2,4}<!--|  <run )", "\n\n", tostring(root, encoding="unicode"))
        return f'<?xml version="1.0" encoding="UTF-8"?>\n<!--{HEADING}-->\n{body}\n'
