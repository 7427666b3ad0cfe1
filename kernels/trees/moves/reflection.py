"""Over-relaxation (Adler 1981): an up-down move to the same distance on the other side of the line's peak.

The ages and the rate hold each other, so that fresh draws of each in turn only creep along their ridge. Reflections
keep going the same way. The peak is that of a parabola through three fixed places on the line, so it is the same from
the other side, and the move is its own inverse.
"""

import math

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.trees.moves.move import passes, settle
from spforth.kernels.trees.moves.up_down import UpDown, gain_of_scaling, note_numbers, restore_numbers, total_scaled

MEMORY = 50  # tries, over which the warm-up averages the places


@compiled
def reflect(move: UpDown, _: int) -> None:
    """The line's coordinate is the log of the tree's scale, or else of the one number. The step is its spread."""
    note_numbers(move)
    x = math.log(total_scaled(move.tree) if move.tree_power != 0 else move.before[0])
    if move.scope.state.is_tuning and abs(x) < math.inf:
        weight = 1 / min(move.tries + 1, MEMORY)
        move.step += (abs(x - move.centre) - move.step) / MEMORY if move.tries else 0.0
        move.centre += weight * (x - move.centre)
    below = gain_of_scaling(move, move.centre - move.step - x)
    middle = gain_of_scaling(move, move.centre - x)
    above = gain_of_scaling(move, move.centre + move.step - x)
    bend = 2 * middle - below - above
    peak = move.centre + move.step * (above - below) / (2 * bend)
    is_accepted = 0 < bend < math.inf and passes(move, gain_of_scaling(move, 2 * (peak - x)))
    if not is_accepted:
        restore_numbers(move)
    settle(move, is_accepted)
