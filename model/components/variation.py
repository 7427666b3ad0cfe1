"""Substitution that differs among sites and branches."""

from typing import Annotated, Any

import numpy as np

from spforth.model import types, values, variation
from spforth.model.catalogue import Arguments, component
from spforth.model.components.distributions import Scalar
from spforth.model.distribution import AnyDistribution
from spforth.model.nodes import fixed_value, is_fixed
from spforth.model.slopes import Slope
from spforth.model.types import Anything, Boolean, Count, Simplex
from spforth.model.values import brief, is_number
from spforth.model.variation import BranchMatrices, BranchRates, PerBranch, Selection
from spforth.text.errors import Error, count
from spforth.text.limits import CATEGORIES, ITEMS

CLASS = types.Type("QMatrix", (values.RateMatrix, BranchMatrices))
SUBSTITUTION = types.Type("QMatrix", (values.RateMatrix, BranchMatrices, variation.SiteClasses))
RATES_BY_BRANCH = types.SummaryType("Vector<NonNegativeReal>", BranchRates, "vector")

Classes = Annotated[list[Any], types.vector_of(CLASS)]
Substitution = Annotated[values.RateMatrix | BranchMatrices | variation.SiteClasses, SUBSTITUTION]
RatesOfBranches = Annotated[BranchRates | np.ndarray, RATES_BY_BRANCH]


def _class_slopes(slope: Slope, *_: Any, **__: Any) -> Slope:
    return slope


@component("SiteClasses", slopes=_class_slopes, release=2)
def site_classes(classes: Classes, weights: Simplex) -> Substitution:
    """Each site has one of several rate matrices, as in codeml's site models.

    Each matrix is taken as its formula gives it, and on each branch all are divided by their weighted mean rate.
    So a class with a small omega is also slow.
    """
    CATEGORIES.check(len(classes), "SiteClasses")
    if len(classes) != len(weights):
        raise Error(f"SiteClasses has {count(len(classes), 'class', 'classes')}, but {count(len(weights), 'weight')}")
    variation.require_alike("SiteClasses", classes)
    return variation.SiteClasses(classes, weights)


def _branches_type(arguments: Arguments) -> types.Type:
    inside, outside = (types.type_of(arguments[name]) for name in ("inside", "outside"))
    if CLASS.admits(inside) and CLASS.admits(outside) and not inside == outside == types.ANY:
        return CLASS
    if types.REAL.admits(inside) and (types.REAL.admits(outside) or outside is RATES_BY_BRANCH):
        return RATES_BY_BRANCH if types.REAL.family in (inside.family, outside.family) else types.ANY
    raise Error(f"branches needs two rate matrices or two numbers, but got {inside} and {outside}")


def _branch_slopes(slope: Slope, _: Any, outside: Any, **__: Any) -> Slope:
    first, *rest = slope["choices"]
    return {"inside": first, "outside": {"choices": rest} if isinstance(outside, PerBranch) else rest[0]}


def _selection(which: Any, clade: bool) -> Selection:
    if not isinstance(which, str):
        try:
            return Selection(types.TAXON_SET.check(which).names, clade)
        except types.Mismatch as fault:
            raise Error(f'branches needs a mark such as "#1", or taxa, but {fault.message}') from None
    if mark := variation.MARK.fullmatch(which):
        return Selection(mark[1], clade)
    return Selection((str(which),), clade)


@component(infer=_branches_type, slopes=_branch_slopes, lowering=("selection", "which", "clade"), release=2)
def branches(which: Anything, inside: Anything, outside: Anything, clade: Boolean = False) -> Substitution:
    """One rate matrix on some branches and another on the rest; or two numbers, for PhyloCTMC's branchRates.

    which is a mark in the tree, such as "#1", or taxa, for the branch above their common ancestor.
    clade takes every branch below those too. outside may itself come from branches, and then inside wins.
    """
    selections, others = (outside.selections, outside.choices) if isinstance(outside, PerBranch) else ((), [outside])
    selections, choices = (_selection(which, clade), *selections), [inside, *others]
    if all(isinstance(choice, values.RateMatrix) for choice in choices):
        variation.require_alike("branches", choices)
        return BranchMatrices(selections, choices)
    if all(is_number(choice) and choice >= 0 for choice in choices):
        return BranchRates(selections, list(map(float, choices)))  # type: ignore[return-value]
    raise Error(
        f"branches needs two plain rate matrices, or two numbers that are not negative, but got {brief(inside)}"
        f" and {brief(outside)}",
        hint="put branches inside each class of SiteClasses"
        * any(isinstance(c, variation.SiteClasses) for c in choices),
    )


def _quantiles_type(arguments: Arguments) -> types.Type:
    support, k = types.support_of(arguments["distribution"]), arguments["k"]
    if support.family != "number":
        raise Error(
            f"quantiles needs a distribution of single numbers, but got {types.type_of(arguments['distribution'])}"
        )
    return types.vector_of(support, int(fixed_value(k)) if is_fixed(k) else None)


@component(infer=_quantiles_type, release=2)
def quantiles(distribution: AnyDistribution, k: Count) -> Annotated[np.ndarray, types.vector_of(types.REAL)]:
    """The medians of k equally likely parts of a distribution, not rescaled: its quantiles at (i - 1/2) / k."""
    ITEMS.check(k, "this vector")
    if not isinstance(distribution, Scalar):
        raise Error(f"quantiles needs a distribution of single numbers, but got {distribution}")
    return np.array([distribution.quantile((index + 0.5) / k) for index in range(k)])
