"""libpll and BEAGLE, driven through ctypes at their best settings. Debian has them as libpll0 and libhmsbeagle1v5."""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

CATEGORIES = 4
Peer = Callable[[np.ndarray], float]  # from the categories' rates to the log-likelihood


@dataclass
class Case:
    """A reversible model and data. Tips are numbered first, and row j of `children` is node taxa + j."""

    exchange: np.ndarray  # symmetric
    frequencies: np.ndarray
    children: np.ndarray
    lengths: np.ndarray
    states: np.ndarray  # taxa x sites

    @cached_property
    def q(self) -> np.ndarray:
        flow = self.exchange * self.frequencies
        leaving = flow.sum(axis=1)
        return (flow - np.diag(leaving)) / (leaving @ self.frequencies)

    @cached_property
    def patterns(self) -> tuple[np.ndarray, np.ndarray]:
        return np.unique(self.states, axis=1, return_counts=True)


def _array(values: object, dtype: type = float) -> ctypes.c_void_p:
    return np.ascontiguousarray(values, dtype).ctypes.data_as(ctypes.c_void_p)


def libpll(case: Case, path: str = "libpll.so.0") -> Peer | None:
    """With AVX2. Version 0.3 has tables for the tips and at most 32 states; libpll-2 has site repeats instead."""
    library = ctypes.CDLL(path)
    repeats = hasattr(library, "pll_update_partials_rep")
    (patterns, counts), size = case.patterns, len(case.frequencies)
    if size > 32 and not repeats:
        return None
    taxa, inner, root = len(patterns), len(case.children), len(case.lengths)
    library.pll_partition_create.restype = ctypes.c_void_p
    library.pll_compute_root_loglikelihood.restype = ctypes.c_double
    attributes = 0x4 | (0x400 if repeats else 0x10)
    handle = library.pll_partition_create(taxa, inner, size, len(counts), 1, root, CATEGORIES, inner, attributes)
    partition = ctypes.c_void_p(handle)
    meanings = [0] + [1 << state for state in range(size)] + [0] * (255 - size)
    for tip in range(taxa):
        text = (patterns[tip] + 1).tobytes()
        library.pll_set_tip_states(partition, tip, _array(meanings, np.uint64 if repeats else np.uint32), text)
    library.pll_set_pattern_weights(partition, _array(counts, np.uint32))
    library.pll_set_subst_params(partition, 0, _array(case.exchange[np.triu_indices(size, 1)]))
    library.pll_set_frequencies(partition, 0, _array(case.frequencies))
    left, right, scalers = *case.children.T, np.maximum(case.children - taxa, -1).T
    columns = taxa + np.arange(inner), np.arange(inner), left, left, scalers[0], right, right, scalers[1]
    operations, model = _array(np.column_stack(columns), np.int32), _array([0] * CATEGORIES, np.uint32)
    branches = _array(range(root), np.uint32), _array(case.lengths), root
    planned = False

    def evaluate(rates: np.ndarray) -> float:
        nonlocal planned
        library.pll_set_category_rates(partition, _array(rates))
        library.pll_update_prob_matrices(partition, model, *branches)
        if repeats and planned:
            library.pll_update_partials_rep(partition, operations, inner, 0)
        else:
            library.pll_update_partials(partition, operations, inner)
        planned = True
        return library.pll_compute_root_loglikelihood(partition, root, inner - 1, model, None)

    return evaluate


def beagle(case: Case) -> Peer:
    """With SSE and doubles. It rescales only once it has seen a site underflow, as BEAST has it do."""
    library = ctypes.CDLL("libhmsbeagle.so.1", ctypes.RTLD_GLOBAL)
    (patterns, counts), size = case.patterns, len(case.frequencies)
    taxa, inner, root = len(patterns), len(case.children), len(case.lengths)
    sizes = taxa, inner, taxa, size, len(counts), 1, root, CATEGORIES, inner + 1
    preferred, required, details = ctypes.c_long(0x800), ctypes.c_long(0x2), ctypes.create_string_buffer(256)
    instance = library.beagleCreateInstance(*sizes, None, 0, preferred, required, details)
    for tip in range(taxa):
        library.beagleSetTipStates(instance, tip, _array(patterns[tip], np.int32))
    half = np.sqrt(case.frequencies)[:, None]
    values, basis = np.linalg.eigh(half * case.q / half.T)
    library.beagleSetEigenDecomposition(instance, 0, _array(basis / half), _array((basis * half).T), _array(values))
    library.beagleSetStateFrequencies(instance, 0, _array(case.frequencies))
    library.beagleSetCategoryWeights(instance, 0, _array([1 / CATEGORIES] * CATEGORIES))
    library.beagleSetPatternWeights(instance, _array(counts))
    branches = _array(range(root), np.int32), None, None, _array(case.lengths), root
    (left, right), nodes, none = case.children.T, np.arange(inner), np.full(inner, -1)
    operations = {
        total: _array(np.column_stack([taxa + nodes, factors, none, left, left, right, right]), np.int32)
        for total, factors in ((-1, none), (inner, nodes))
    }
    buffers = {total: [_array([index], np.int32) for index in (root, 0, 0, total)] for total in operations}
    total, result = -1, ctypes.c_double()

    def evaluate(rates: np.ndarray) -> float:
        nonlocal total
        library.beagleSetCategoryRates(instance, _array(rates))
        library.beagleUpdateTransitionMatrices(instance, 0, *branches)
        if total >= 0:
            library.beagleResetScaleFactors(instance, total)
        library.beagleUpdatePartials(instance, operations[total], inner, total)
        library.beagleCalculateRootLogLikelihoods(instance, *buffers[total], 1, ctypes.byref(result))
        if total < 0 and not np.isfinite(result.value):
            total = inner
            return evaluate(rates)
        return result.value

    return evaluate
