"""An alignment that the engine holds as differences along the branches, and whether that suits its data."""

from typing import Any

import numpy as np

from spforth.kernels.trees.alignments.processes import Process
from spforth.kernels.trees.differences.cells import Cells
from spforth.kernels.trees.differences.drawing import draw_history
from spforth.kernels.trees.differences.history import make_room, new_history
from spforth.kernels.trees.differences.likelihood import Differences
from spforth.kernels.trees.differences.matrices import categories_of
from spforth.kernels.trees.differences.pruning import new_pruning
from spforth.kernels.trees.differences.star import new_star
from spforth.kernels.trees.moves.chance import random_of
from spforth.kernels.trees.tree import Tree

SPARE_SITES = 8  # the room for differences beyond twice those drawn, in sequences' worth


def fields_of(tree: Tree, cells: Cells, process: Process) -> dict[str, Any]:
    categories = categories_of(process)
    history = new_history(tree, cells, categories)
    make_room(history, 2 * SPARE_SITES * len(cells.reference))
    pruning = new_pruning(tree, cells, categories)
    return {"history": history, "pruning": pruning, "home": new_star(history), "trial": new_star(history)}


def give_history(term: Differences, rng: np.random.Generator) -> None:
    """It leaves far more room than any tour uses. With too little, the same draw is made again."""
    history, before = term.history, rng.bit_generator.state
    while True:
        draw_history(history, term.pruning, random_of(rng))
        wanted = 2 * (len(history.nexts) - history.room) + SPARE_SITES * len(history.site_categories)
        if wanted <= len(history.nexts):
            break
        make_room(history, 2 * wanted)
        rng.bit_generator.state = before
    term.has_history = True
