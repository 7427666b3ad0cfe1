"""An alignment as a reference sequence, the cells that differ from it, and the runs of cells that are missing."""

import numpy as np

from spforth.kernels.compiled.jit import inlined
from spforth.kernels.compiled.structs import FloatTable, Ints, Struct

BASES = 4  # which are the first codes
MISSING = 4  # and after it come the ambiguous ones


class Cells(Struct):
    """Each list is in groups, and has the start of each group beside it."""

    allowed: FloatTable  # codes x bases
    reference: Ints
    odd_starts: Ints  # by site: the tips that have another code than the reference's, and are not missing
    odd_tips: Ints
    odd_codes: Ints
    edge_starts: Ints  # by site: the tips that begin or cease to be missing there
    edge_tips: Ints
    run_starts: Ints  # by tip: the sites of those edges
    run_edges: Ints


def cells_of(patterns: np.ndarray, rows: np.ndarray, sites: np.ndarray, table: np.ndarray) -> Cells:
    """`patterns` is sequences x patterns of rows of the table. Each tip has one of its `rows`, or none if negative."""
    recoded, allowed = recoding(table)
    reference = consensus(patterns, recoded)[sites]
    odd_sites, odd_codes, edges = [], [], []
    for row in rows.tolist():
        codes = recoded[patterns[row]][sites] if row >= 0 else np.full(len(sites), MISSING)
        odd_sites.append(np.flatnonzero((codes != reference) & (codes != MISSING)))
        odd_codes.append(codes[odd_sites[-1]])
        edges.append(np.flatnonzero(np.diff(codes == MISSING, prepend=False)))
    odd_starts, odd_tips, odd_order = _by_site(odd_sites, len(sites))
    edge_starts, edge_tips, _ = _by_site(edges, len(sites))
    return Cells(
        allowed=allowed,
        reference=reference.astype(np.int64),
        odd_starts=odd_starts,
        odd_tips=odd_tips,
        odd_codes=np.concatenate(odd_codes)[odd_order].astype(np.int64),
        edge_starts=edge_starts,
        edge_tips=edge_tips,
        run_starts=np.cumsum([0, *map(len, edges)]),
        run_edges=np.concatenate(edges),
    )


def recoding(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The code of each row of a table, and the bases that each code allows."""
    known = [*map(tuple, np.eye(BASES)), (1.0,) * BASES]
    known += [row for row in dict.fromkeys(map(tuple, table)) if row not in known]
    return np.array([known.index(tuple(row)) for row in table], dtype=np.uint8), np.array(known)


def consensus(patterns: np.ndarray, recoded: np.ndarray) -> np.ndarray:
    counts = np.zeros((BASES, patterns.shape[1]), dtype=np.int32)
    for row in patterns:
        counts += recoded[row] == np.arange(BASES, dtype=np.uint8)[:, None]
    return counts.argmax(axis=0).astype(np.uint8)


def _by_site(by_tip: list[np.ndarray], sites: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From each tip's sites: where each site's group starts, the tips, and the order that they were put in."""
    flat = np.concatenate(by_tip)
    order = np.argsort(flat, kind="stable")
    tips = np.repeat(np.arange(len(by_tip)), list(map(len, by_tip)))
    return np.searchsorted(flat[order], np.arange(sites + 1)), tips[order], order


@inlined
def is_missing(cells: Cells, tip: int, site: int) -> bool:
    """It is if an odd number of the tip's edges come no later than the site."""
    low, high = cells.run_starts[tip], cells.run_starts[tip + 1]
    while low < high:
        middle = (low + high) // 2
        if cells.run_edges[middle] <= site:
            low = middle + 1
        else:
            high = middle
    return (low - cells.run_starts[tip]) % 2 == 1
