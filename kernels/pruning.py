"""Felsenstein's pruning in NumPy. A row of partials holds every rate category and state of one pattern."""

import numpy as np

from spforth.kernels.plan import NO_BRANCH, Block, Schedule
from spforth.kernels.threads import scratch

WIDEST_BLOCK_DIAGONAL = 32  # up to here, one padded matrix product beats one for each category
TILE_BYTES = 1 << 17  # a tile's operands stay in the second-level cache


class Pruner:
    """The tips' messages and the branches' matrices at one set of parameters."""

    def __init__(self, schedule: Schedule, table: np.ndarray, transitions: np.ndarray) -> None:
        _, self.categories, self.states, _ = transitions.shape
        self.schedule = schedule
        self.width = self.categories * self.states
        self.tip_messages = tip_messages(table, transitions[schedule.branches[: schedule.tips]])
        self.matrices = transitions[schedule.branches[schedule.tips :]]
        if self.width <= WIDEST_BLOCK_DIAGONAL:
            self.matrices = _block_diagonal(self.matrices)

    def climb(self, partials: np.ndarray, join: int, out: np.ndarray) -> None:
        """Carry a join's partials up its branch."""
        if self.matrices.ndim == 3:
            np.dot(partials, self.matrices[join], out)
        else:
            np.matmul(self._by_category(partials), self.matrices[join], self._by_category(out))

    def _by_category(self, rows: np.ndarray) -> np.ndarray:
        return rows.reshape(-1, self.categories, self.states).transpose(1, 0, 2)

    def rescale(self, partials: np.ndarray) -> np.ndarray:
        """Divide each pattern and category by a power of two, and return the exponents."""
        vectors = partials.reshape(-1, self.states)
        exponents = np.frexp(vectors @ np.ones(self.states))[1]
        vectors *= np.ldexp(1.0, -exponents).repeat(self.states).reshape(vectors.shape)
        return exponents.reshape(-1, self.categories)

    def prune(self, block: Block, marks: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The root's partials, and their exponents if any join is marked for rescaling."""
        schedule = self.schedule
        tile = max(64, TILE_BYTES // (8 * self.width))
        memory = scratch((2 * tile + schedule.depth * block.most_rows) * self.width).reshape(-1, self.width)
        product, factor = memory[:tile], memory[tile : 2 * tile]
        buffers = memory[2 * tile :].reshape(-1, block.most_rows, self.width)
        slots = schedule.slots.tolist()
        messages = list(self.tip_messages)
        exponents: dict[int, np.ndarray] = {}
        has_branch = (schedule.branches[schedule.tips :] != NO_BRANCH).tolist()
        for join, ((major, minor, major_rows, minor_rows), marked) in enumerate(zip(block.steps, marks.tolist())):
            size = len(major_rows)
            result = buffers[slots[join], :size]
            left, right = messages[major], messages[minor]
            in_order = major >= schedule.tips and size == len(left)  # its rows are already the join's
            shifts = []
            for start in range(0, size, tile):
                end = min(size, start + tile)
                partials = product[: end - start] if has_branch[join] else result[start:end]
                right.take(minor_rows[start:end], 0, partials, "clip")
                partials *= (
                    left[start:end] if in_order else left.take(major_rows[start:end], 0, factor[: end - start], "clip")
                )
                if marked:
                    shifts.append(self.rescale(partials))
                if has_branch[join]:
                    self.climb(partials, join, result[start:end])
            if marked or exponents:
                terms = [np.concatenate(shifts)] if marked else []
                for operand, rows in ((major, major_rows), (minor, minor_rows)):
                    if operand in exponents:
                        terms.append(exponents.pop(operand).take(rows, 0))
                if terms:
                    exponents[len(messages)] = sum(terms[1:], terms[0])
            messages.append(result)
        return result, exponents.get(len(messages) - 1)


def tip_messages(table: np.ndarray, transitions: np.ndarray) -> np.ndarray:
    """For each tip and code, the row that reaches the top of its branch."""
    tips, _, states, _ = transitions.shape
    return table @ transitions.transpose(0, 2, 1, 3).reshape(tips, states, -1)


def _block_diagonal(matrices: np.ndarray) -> np.ndarray:
    count, categories, states, _ = matrices.shape
    padded = np.zeros((count, categories, states, categories, states))
    for category in range(categories):
        padded[:, category, :, category] = matrices[:, category]
    return padded.reshape(count, categories * states, -1)
