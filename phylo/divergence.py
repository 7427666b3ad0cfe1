"""How far apart an alignment's sequences are, from a few of them."""

import numpy as np

PROBES, MOST_COMPARED, MOST_SITES = 25, 400, 4000


def nearest_distance(patterns: np.ndarray, sites: np.ndarray, is_certain: np.ndarray) -> float:
    """The usual share of sites at which a sequence differs from its nearest, which is about twice a tip's branch.

    `patterns` is taxa x patterns of codes, and `sites` has each site's. Only certain cells are compared.
    """
    codes = patterns[np.ix_(_spaced(len(patterns), MOST_COMPARED), sites[_spaced(len(sites), MOST_SITES)])]
    known, found = is_certain[codes], []
    for probe in _spaced(len(codes), PROBES):
        compared = known & known[probe]
        differing = np.count_nonzero(compared & (codes != codes[probe]), axis=1)
        shares = (differing + 0.5) / (np.count_nonzero(compared, axis=1) + 0.5)
        found.append(np.delete(shares, probe).min(initial=1))
    return float(np.median(found))


def _spaced(size: int, most: int) -> np.ndarray:
    return np.linspace(0, size - 1, min(size, most)).astype(int)
