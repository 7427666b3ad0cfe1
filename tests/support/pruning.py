"""Plain likelihoods that the kernels are held to, and the random trees to try them on.

A tree here is a tip's name, or a list of (subtree, length) pairs.
"""

import itertools
from importlib.util import find_spec

import numpy as np
import pytest
from hypothesis import strategies as st
from scipy.linalg import expm

from spforth.phylo.formats import newick as newick_format

BACKENDS = ["numpy", pytest.param("numba", marks=pytest.mark.skipif(not find_spec("numba"), reason="needs Numba"))]
NUCLEOTIDES = {"A": "A", "C": "C", "G": "G", "T": "T", "R": "AG", "Y": "CT", "B": "CGT", "N": "ACGT", "-": "ACGT"}


def prune(tree, tips, q):
    """Felsenstein's partials, sites x states. `tips` has each tip's."""
    if isinstance(tree, str):
        return tips[tree]
    return np.prod([prune(child, tips, q) @ expm(q * length).T for child, length in tree], axis=0)


def site_likelihoods(tree, tips, q, frequencies, rates=(1,), weights=(1,)):
    return sum(weight * prune(tree, tips, q * rate) @ frequencies for rate, weight in zip(rates, weights))


def log_prune(tree, tips, transition):
    """`prune` in log space, with no recursion. `transition` gives a length's matrix."""
    nodes, partials = [tree], {}
    for node in nodes:
        nodes += [] if isinstance(node, str) else [child for child, _ in node]
    with np.errstate(divide="ignore"):
        for node in reversed(nodes):
            if isinstance(node, str):
                partials[id(node)] = np.log(tips[node])
            else:
                terms = (partials[id(child)][..., None, :] + np.log(transition(length)) for child, length in node)
                partials[id(node)] = sum(np.logaddexp.reduce(term, axis=-1) for term in terms)
    return partials[id(tree)]


def brute_force(tree, states, q, frequencies):
    """One site's likelihood, as a sum over every assignment of states to the inner nodes."""
    inner, branches = [tree], []
    for parent, node in enumerate(inner):
        for child, length in node:
            branches.append((parent, child if isinstance(child, str) else len(inner), expm(q * length)))
            inner += [] if isinstance(child, str) else [child]
    total = 0.0
    for ancestors in itertools.product(range(len(q)), repeat=len(inner)):
        state = states | dict(enumerate(ancestors))
        total += frequencies[state[0]] * np.prod([p[state[above], state[below]] for above, below, p in branches])
    return total


def normalised(rates, frequencies):
    q = np.array(rates, dtype=float)
    np.fill_diagonal(q, 0)
    q -= np.diag(q.sum(axis=1))
    return q / -(np.asarray(frequencies) @ q.diagonal())


def gtr(exchange, frequencies):
    upper = np.zeros((4, 4))
    upper[np.triu_indices(4, 1)] = exchange
    return normalised((upper + upper.T) * frequencies, frequencies)


def stationary(rates):
    q = np.array(rates) - np.diag(np.sum(rates, axis=1))
    return np.linalg.lstsq(np.vstack([q.T, np.ones(len(q))]), np.eye(len(q) + 1)[-1])[0]


def nucleotide_tips(sequences):
    partial = {code: [float(base in bases) for base in "ACGT"] for code, bases in NUCLEOTIDES.items()}
    return {name: np.array([partial[code] for code in text]) for name, text in sequences.items()}


def newick(tree):
    parts, waiting = [], [tree]
    while waiting:
        if isinstance(item := waiting.pop(), str):
            parts.append(item)
        else:
            inside = [piece for child, length in item for piece in (",", child, f":{float(length)!r}")]
            waiting += reversed(["(", *inside[1:], ")"])
    return "".join(parts) + ";"


def vector(items):
    """A vector or a matrix as source text."""
    return f"[ {' '.join(vector(item) if np.ndim(item) else repr(float(item)) for item in items)} ]"


def taxa(tree):
    return [tree] if isinstance(tree, str) else [name for child, _ in tree for name in taxa(child)]


LENGTHS = st.floats(1e-3, 3)


@st.composite
def trees(draw, least=1, most=7, lengths=LENGTHS):
    """Any shape: with polytomies, only children, or a single tip."""
    nodes = [f"t{index}" for index in range(draw(st.integers(least, most)))]
    while len(nodes) > 1:
        nodes = draw(st.permutations(nodes))
        degree = draw(st.sampled_from([2, 2, 2, 3, 5, 1]))
        nodes = [[(node, draw(lengths)) for node in nodes[:degree]], *nodes[degree:]]
    return nodes[0]


def alignments(tree, sites=5):
    row = st.text("".join(NUCLEOTIDES), min_size=sites, max_size=sites)
    return st.fixed_dictionaries(dict.fromkeys(taxa(tree), row))


def nudged(value, index, step, is_timed):
    if not isinstance(value, str):
        return (np.array(value) + step * (np.arange(np.size(value)) == index)).reshape(np.shape(value))
    tree = newick_format.parse(value)
    node = tree.topology.inner[index] if is_timed else index
    above = 1 * (np.arange(len(tree.lengths)) == node)
    change = (tree.topology.parent_array == node) - above if is_timed else above
    return tree.with_lengths(tree.lengths + step * change).newick()
