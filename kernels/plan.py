"""What pruning can work out before it knows any parameter: the order of the joins, and the site repeats."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

NO_BRANCH = -1  # above the root, and between the joins that resolve a polytomy
PATTERNS_PER_BLOCK = 1 << 15  # bounds the working memory, however long the alignment
CELLS_AT_ONCE = 1 << 22


def compress(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct columns of a taxa x sites array, and which of them each site is."""
    columns = np.ascontiguousarray(codes.T)
    keys = columns.view(np.dtype((np.void, columns.strides[0] if len(columns) > 1 else columns.nbytes))).ravel()
    # np.unique would hold three more copies of them all.
    order, is_new = np.argsort(keys, kind="stable"), np.ones(len(keys), dtype=bool)
    step = max(1, CELLS_AT_ONCE // len(codes))
    for start in range(1, len(keys), step):
        ranked = keys[order[start - 1 : start + step]]
        is_new[start : start + step] = ranked[1:] != ranked[:-1]
    del columns, keys
    inverse = np.empty(len(order), dtype=np.intp)
    inverse[order] = np.cumsum(is_new) - 1
    return codes.take(order[is_new], axis=1), inverse


@dataclass(frozen=True)
class Schedule:
    """A tree as a sequence of joins of two operands.

    Operands below `tips` are tips, in the tree's order, and `tips + j` is the result of join j. The last tip is
    an extra one with no data, which partners an only child.
    """

    tips: int
    joins: np.ndarray  # joins x 2 operands
    branches: np.ndarray  # the branch above each operand
    slots: np.ndarray  # the buffer that holds each join's result, which is neither of its operands'

    @classmethod
    def of(cls, children: Sequence[Sequence[int]]) -> "Schedule":
        """`children` lists each node's children; nodes are in postorder, and branch i is above node i."""
        branches = [node for node, below in enumerate(children) if not below] + [NO_BRANCH]
        tips = len(branches)
        operand = {node: tip for tip, node in enumerate(branches)}
        pairs: list[tuple[int, int]] = []
        for node, below in enumerate(children):
            members = [operand[child] for child in below] if len(children) > 1 else [0]
            if len(members) == 1:
                members.append(tips - 1)
            for index in range(0, 2 * len(members) - 2, 2):  # a queue, so a polytomy becomes a balanced tree
                pairs.append((members[index], members[index + 1]))
                members.append(len(branches))
                branches.append(NO_BRANCH)
            if members:
                operand[node] = members[-1]
                branches[-1] = node
        branches[-1] = NO_BRANCH
        if len(children) == 1:
            branches[0] = NO_BRANCH
        return cls._ordered(tips, pairs, branches)

    @classmethod
    def _ordered(cls, tips: int, pairs: list[tuple[int, int]], branches: list[int]) -> "Schedule":
        """Visit first the operand that needs more buffers, and about log2(tips) of them are enough."""
        need = [0] * tips
        for left, right in pairs:
            need.append(max(need[left], need[right]) + (need[left] == need[right]))
        order, levels, waiting = [], [], [(len(need) - 1, 0)]
        while waiting:
            operand, level = waiting.pop()
            if operand >= tips:
                order.append(operand)
                levels.append(level)
                first, second = pairs[operand - tips]
                if need[second] > need[first]:
                    first, second = second, first
                waiting += [(first, level), (second, level + 1)]
        spare, *buffers = range(max(levels) + 2)
        slots = []
        for level in reversed(levels):
            slots.append(spare)
            spare, buffers[level] = buffers[level], spare
        operands = np.array([*range(tips), *reversed(order)])
        joins = np.argsort(operands)[np.array(pairs)[operands[tips:] - tips]]
        return cls(tips, joins, np.array(branches)[operands], np.array(slots))

    @cached_property
    def depth(self) -> int:
        """The number of slots."""
        return int(self.slots.max()) + 1

    @cached_property
    def matrices(self) -> np.ndarray:
        """`branches`, with NO_BRANCH as the index of the row that follows the last branch's."""
        return np.where(self.branches == NO_BRANCH, self.branches.max() + 1, self.branches)


@dataclass(frozen=True)
class Block:
    """The site repeats of some patterns. A join has one row for each distinct pattern of the tips below it."""

    joins: np.ndarray  # as in the schedule, but with the operand that has more rows first
    starts: np.ndarray  # join j owns picks[:, starts[j]:starts[j + 1]]
    picks: np.ndarray  # the row of each operand that a row multiplies; a tip's rows are its codes
    top: np.ndarray  # the root's row for each pattern
    sizes: np.ndarray  # the number of rows of each operand

    @classmethod
    def of(cls, schedule: Schedule, patterns: np.ndarray, codes: int) -> "Block":
        """`patterns` is tips x patterns. Of the `codes` codes, the last means missing."""
        rows = dict(enumerate(patterns))
        blank = np.full(patterns.shape[1], codes - 1)
        sizes = [codes] * schedule.tips
        joins, picks = [], []
        for operands in schedule.joins.tolist():
            major, minor = sorted(operands, key=sizes.__getitem__, reverse=True)
            keys = rows.pop(major, blank) * np.intp(sizes[minor]) + rows.pop(minor, blank)
            distinct, rows[len(sizes)] = _distinct(keys, sizes[major] * sizes[minor])
            major_rows = distinct // sizes[minor]
            picks.append(np.array((major_rows, distinct - major_rows * sizes[minor]), dtype=np.uint16))
            joins.append((major, minor))
            sizes.append(len(distinct))
        starts = np.cumsum([0, *sizes[schedule.tips :]])
        return cls(np.array(joins), starts, np.concatenate(picks, axis=1), rows[len(sizes) - 1], np.array(sizes))

    @cached_property
    def steps(self) -> list[tuple[int, int, np.ndarray, np.ndarray]]:
        """Each join's operands and their picks."""
        spans = zip(self.joins.tolist(), self.starts.tolist(), self.starts[1:].tolist())
        return [(a, b, self.picks[0, start:end], self.picks[1, start:end]) for (a, b), start, end in spans]

    @cached_property
    def root_rows(self) -> int:
        return int(self.starts[-1] - self.starts[-2])

    @cached_property
    def most_rows(self) -> int:
        return int((self.starts[1:] - self.starts[:-1]).max())

    @cached_property
    def sums(self) -> list[list[Callable[[np.ndarray], np.ndarray]]]:
        """For each join and operand, the function that adds up the rows which picked each of the operand's."""
        from scipy.sparse import csc_array

        def adder(operand: int, rows: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
            columns = np.arange(len(rows) + 1, dtype=np.int32)
            if np.array_equal(rows, columns[:-1]) and len(rows) == self.sizes[operand]:
                return np.asarray
            shape = self.sizes[operand], len(rows)
            return csc_array((np.ones(len(rows)), rows.astype(np.int32), columns), shape).__matmul__

        return [[adder(a, a_rows), adder(b, b_rows)] for a, b, a_rows, b_rows in self.steps]


@dataclass(frozen=True)
class Plan:
    """The blocks of an alignment. The rows of their roots stand side by side."""

    blocks: list[Block]
    spans: list[slice]
    rows: np.ndarray  # each site's

    @classmethod
    def of(cls, blocks: list[Block], sites: np.ndarray) -> "Plan":
        spans = [slice(*ends) for ends in pairwise(accumulate((block.root_rows for block in blocks), initial=0))]
        rows = np.concatenate([block.top + np.intp(span.start) for block, span in zip(blocks, spans)])
        return cls(blocks, spans, rows[sites])


def _distinct(keys: np.ndarray, bound: int) -> tuple[np.ndarray, np.ndarray]:
    """np.unique with its inverse, but quicker."""
    if bound > 16 * len(keys):
        ordered = keys << 16 | np.arange(len(keys))  # sorting values is several times quicker than argsort
        ordered.sort()
        keys, is_new = ordered >> 16, np.ones(len(keys), dtype=bool)
        np.not_equal(keys[1:], keys[:-1], out=is_new[1:])
        inverse = np.empty(len(keys), dtype=np.uint16)
        inverse[ordered & 0xFFFF] = is_new.cumsum(dtype=np.uint16) - 1
        return keys.compress(is_new), inverse
    seen = np.zeros(bound, dtype=bool)
    seen[keys] = True
    distinct = seen.nonzero()[0]
    ranks = np.empty(bound, dtype=np.uint16)
    ranks[distinct] = np.arange(len(distinct))
    return distinct, ranks.take(keys)
