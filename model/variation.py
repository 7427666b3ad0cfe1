"""Rates and rate matrices that differ among branches, or among classes of sites."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spforth.kernels.classes import Classes, ClassSlopes
from spforth.model.values import RateMatrix
from spforth.phylo.alphabets import Alphabet
from spforth.phylo.tree import Tree
from spforth.text.errors import Error, count, listing

ONE_CLASS = np.ones(1)
MARK = re.compile(r"[#$]\s*(\d+)")


@dataclass(frozen=True)
class Selection:
    """Some branches of whatever tree it is used on."""

    which: str | tuple[str, ...]  # a mark's number, or taxa
    clade: bool

    @property
    def needs_root(self) -> bool:
        """A marked branch and a tip's own are the same wherever the root is, and whatever the topology."""
        return self.clade if isinstance(self.which, str) else len(self.which) > 1

    def on(self, tree: Tree) -> np.ndarray:
        """Whether each branch is among them."""
        chosen = self._marked(tree) if isinstance(self.which, str) else self._ancestral(tree)
        for node, parent in reversed(list(enumerate(tree.topology.parents))) if self.clade else ():
            chosen[node] |= chosen[parent]
        return chosen[:-1]

    def _marked(self, tree: Tree) -> np.ndarray:
        marks = marks_of(tree)
        if self.which not in marks[:-1]:
            others = sorted({f"#{mark}" for mark in marks[:-1] if mark})
            hint = (
                f"it has {listing(others)}" if others else f"write it after a space, as in (a:0.1 #{self.which},b:0.2)"
            )
            raise Error(f"no branch of the tree has the mark #{self.which}", hint=hint)
        return np.array([mark == self.which for mark in marks])

    def _ancestral(self, tree: Tree) -> np.ndarray:
        node = tree.topology.common_ancestor(self.which)
        if node == tree.topology.root and not self.clade:
            hint = "on an unrooted tree, name the taxa on the other side of the branch"
            raise Error(f"the common ancestor of {listing(self.which)} is the root, which has no branch", hint=hint)
        return np.arange(len(tree.topology.labels)) == node


def with_marks_noted(tree: Tree) -> Tree:
    """A program that edits trees puts a mark in quotes, as a node's label. As a note it stays with its branch."""
    numbers, notes = [*tree.by_node(np.arange(len(tree.lengths))).tolist(), len(tree.lengths)], dict(tree.notes)
    for node in tree.topology.inner.tolist():
        if label := MARK.fullmatch(tree.topology.labels[node]):
            notes[numbers[node]] = {**notes.get(numbers[node], {}), label[0][0]: label[1]}
    return tree if notes == tree.notes else replace(tree, notes=notes)


def has_marked_clades(tree: Tree) -> bool:
    return any("$" in notes for notes in with_marks_noted(tree).notes.values())


def marks_of(tree: Tree) -> list[str]:
    """Each node's, as PAML reads them: its own # wins, and then the nearest $ at or above it."""
    topology, tree = tree.topology, with_marks_noted(tree)
    own, clades = [*tree.noted("#"), None], [*tree.noted("$"), tree.notes.get(len(tree.lengths), {}).get("$")]
    for node, parent in reversed(list(enumerate(topology.parents))):
        clades[node] = clades[node] or clades[parent]
    return [mark or clade or "" for mark, clade in zip(own, clades)]


@dataclass(frozen=True, eq=False)
class PerBranch:
    """A branch has the choice of the first selection that holds it, or else the last choice."""

    selections: tuple[Selection, ...]
    choices: list[Any]

    def indexes(self, tree: Tree) -> np.ndarray:
        found = np.full(len(tree.lengths), len(self.selections))
        for index, selection in reversed(list(enumerate(self.selections))):
            found[selection.on(tree)] = index
        return found

    def __str__(self) -> str:
        return f"{len(self.choices)} {'rates' if isinstance(self, BranchRates) else 'rate matrices'}, by branch"


class BranchRates(PerBranch):
    def on(self, tree: Tree) -> np.ndarray:
        """By the branches' numbers, as a plain vector of rates is."""
        return tree.by_number(np.array(self.choices)[self.indexes(tree)])

    def slope(self, tree: Tree, of_rates: np.ndarray) -> dict[str, Any]:
        return {"choices": np.bincount(self.indexes(tree), tree.by_node(of_rates), len(self.choices)).tolist()}


class BranchMatrices(PerBranch):
    @property
    def alphabet(self) -> Alphabet:
        return self.choices[0].alphabet


@dataclass(frozen=True, eq=False)
class SiteClasses:
    classes: list[RateMatrix | BranchMatrices]
    weights: np.ndarray

    @property
    def alphabet(self) -> Alphabet:
        return self.classes[0].alphabet

    def __str__(self) -> str:
        return count(len(self.classes), "class of sites", "classes of sites")


def classes_in(model: RateMatrix | BranchMatrices | SiteClasses) -> tuple[list[Any], np.ndarray]:
    """With their weights."""
    return (model.classes, model.weights) if isinstance(model, SiteClasses) else ([model], ONE_CLASS)


def matrices_in(part: RateMatrix | BranchMatrices) -> list[RateMatrix]:
    return part.choices if isinstance(part, BranchMatrices) else [part]


def require_alike(word: str, parts: Sequence[RateMatrix | BranchMatrices]) -> None:
    matrices = [matrix for part in parts for matrix in matrices_in(part)]
    if len({matrix.alphabet for matrix in matrices}) > 1:
        raise Error(f"the rate matrices of {word} must all have the same states")
    if len({matrix.is_scaled for matrix in matrices}) > 1:
        raise Error(f"the rate matrices of {word} must be all normalized, or none")


class Layout:
    """Which matrix each class has on each branch of a tree. On a branch, all are divided by their mean rate."""

    def __init__(self, model: BranchMatrices | SiteClasses, tree: Tree) -> None:
        self.model = model
        self.parts, self.weights = classes_in(model)
        self.matrices = list(dict.fromkeys(matrix for part in self.parts for matrix in matrices_in(part)))
        self.places = [np.array(list(map(self.matrices.index, matrices_in(part)))) for part in self.parts]
        plain = np.zeros(len(tree.lengths), dtype=int)
        indexes = (part.indexes(tree) if isinstance(part, BranchMatrices) else plain for part in self.parts)
        self.chosen = np.column_stack([places[index] for places, index in zip(self.places, indexes)])
        self.speeds = np.array([matrix.speed for matrix in self.matrices])[self.chosen]
        self.means = (self.speeds @ self.weights)[:, None]

    @cached_property
    def classes(self) -> Classes:
        return Classes([matrix.chain for matrix in self.matrices], self.chosen, self.speeds / self.means, self.weights)

    @property
    def frequencies(self) -> np.ndarray:
        """At the root, for each class."""
        return np.array([self.matrices[places[-1]].frequencies for places in self.places])

    def slope(self, found: ClassSlopes, of_weights: np.ndarray, of_frequencies: np.ndarray) -> dict[str, Any]:
        """That of the model. A matrix that stands in several places has all of its slope in the first."""
        of_means = -(found.factors * self.speeds).sum(axis=1, keepdims=True) / self.means**2
        of_speeds = (found.factors / self.means + of_means * self.weights).ravel()
        of_speeds = np.bincount(self.chosen.ravel(), of_speeds, len(self.matrices)).tolist()
        at_root = np.zeros((len(self.matrices), of_frequencies.shape[1]))
        np.add.at(at_root, [places[-1] for places in self.places], of_frequencies)
        waiting = {
            index: {"rates": rates, "frequencies": frequencies, "speed": speed}
            for index, (rates, frequencies, speed) in enumerate(zip(found.matrices, at_root, of_speeds))
        }
        taken = ([waiting.pop(index, None) for index in places.tolist()] for places in self.places)
        parts = [
            {"choices": own} if isinstance(part, BranchMatrices) else own[0] for part, own in zip(self.parts, taken)
        ]
        if isinstance(self.model, SiteClasses):
            return {"classes": parts, "weights": of_weights + (of_means * self.speeds).sum(axis=0)}
        return parts[0]  # type: ignore[return-value]
