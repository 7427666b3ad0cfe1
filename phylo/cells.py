"""The numbers that an alignment holds for its characters, and the symbols of numbered states."""

import re
import string

import numpy as np

# Below these, a cell is its character in ASCII.
FIRST_SET = 128  # cells from here up stand for sets such as {01}
MOST_SETS = 128
FIRST_NUMBERED = 256  # and from here up, in a wider array, for the states that have no character, such as [40]

SYMBOLS = string.digits + string.ascii_uppercase[:23]  # X means missing
MOST_STATES = 250  # so that a state fits a byte
NUMBERED = re.compile(r"\[[0-9]{2,3}\]")
NUMBERED_CELLS = {f"[{state}]": chr(FIRST_NUMBERED + state) for state in range(len(SYMBOLS), MOST_STATES)}


def cell_of_state(state: int) -> int:
    return ord(SYMBOLS[state]) if state < len(SYMBOLS) else FIRST_NUMBERED + state


def symbol_of_state(state: int) -> str:
    return SYMBOLS[state] if state < len(SYMBOLS) else f"[{state}]"


def cells_of(text: str) -> np.ndarray:
    """Of characters and numbered states."""
    if "[" not in text:
        return np.frombuffer(text.encode("latin-1"), np.uint8)
    shrunk = NUMBERED.sub(lambda found: NUMBERED_CELLS.get(found[0], found[0]), text)
    return np.frombuffer(shrunk.encode("utf-16-le"), "<u2")
