"""The tagged stack in Brainfuck.

A cell of the stack is two of the tape: a tag, then data. A natural has tag 1, and an empty cell lies before and after
each item. Packing adds 1 to the tags of some items and of the cells between them. Between steps the pointer is on the
tag of the empty cell after the top item, and all the tape beyond is zero.
"""

import re
from collections.abc import Callable
from typing import Any

Step = tuple[Any, ...]  # a key of OPERATIONS, then its operands: numbers, or the labels of blocks
Blocks = dict[str, list[Step]]

LARGEST_CELL = 255
LINE_WIDTH = 100

# These go from the empty cell on one side of an item to that on its other side.
UP = ">>[>>]"
DOWN = "<<[<<]"
UP_PULLING = ">>[[-<<+>>]>[-<<+>>]>]"  # and the item moves a cell down
DOWN_PUSHING = "<<[[->>+<<]>[->>+<<]<<<]"  # and the item moves a cell up
DOWN_PUSHING_TWICE = "<<[[->>>>+<<<<]>[->>>>+<<<<]<<<]"
PAST_THE_TOP = "[[>>]>>]"  # from within any item to the second empty cell in a row


def assemble(blocks: Blocks) -> str:
    """A loop that pops a label and runs its block, from `main` until `halt`."""
    labels = {name: number for number, name in enumerate(["halt", *blocks])}
    # A label's data counts down to its block, and its tag says that no block has run yet.
    cases = "".join(f"]<[-<<{_block(steps, labels)}>>]>" for steps in reversed(blocks.values()))
    code = _push(labels["halt"]) + _push(labels["main"]) + "<[" + "-[" * len(blocks) + cases + "<<<<]"
    code = re.sub("[<>]+", lambda moves: _move(moves[0].count(">") - moves[0].count("<")), code)
    return "".join(code[start : start + LINE_WIDTH] + "\n" for start in range(0, len(code), LINE_WIDTH))


def _block(steps: list[Step], labels: dict[str, int]) -> str:
    code = "".join(OPERATIONS[name](*(labels.get(each, each) for each in operands)) for name, *operands in steps)
    return code + ">>>]<<<" * sum(step[0] == "pack" for step in steps)  # see _pack


def _move(distance: int) -> str:
    return ">" * distance + "<" * -distance


def _plus(amount: int) -> str:
    return "+" * amount + "-" * -amount


def _push(value: int, tag: int = 1) -> str:
    return f">>{_plus(tag)}>{_plus(value)}>"


def _tuck(value: int, depth: int) -> str:
    """Put a natural under the top items."""
    return DOWN_PUSHING_TWICE * depth + _push(value) + UP * depth


def _get(depth: int) -> str:
    """Open a gap under the item. Its cells cross the gap one by one, so the gap marks how far the copy has come."""
    there, back = UP * (depth + 2), DOWN * (depth + 2)
    begin_cell = f"-[-<+>]<<+>>{there}+>>{back}"
    rest_of_tag = f"<[-<+>>{there}<<+>>{back}<]>"
    data = f">[-<<+>{there}<+>{back}>]<"
    return DOWN_PUSHING * (depth + 1) + f">>>>[{begin_cell}{rest_of_tag}{data}>>]" + UP_PULLING * (depth + 1) + "<<"


def _delete(depth: int) -> str:
    """Clear the item's last cell and close the gap, until none is left; then the empty cell after it goes too."""
    to_last_cell, close_gap = DOWN * depth + "<<", UP_PULLING * depth + "<<"
    return f"{to_last_cell}[[-]>[-]>{close_gap}{to_last_cell}]>>{close_gap}"


def _pack(size: int) -> str:
    """A tag that wraps to 0 stops the way back short of the top. Then `halt` is pushed, and the block ends there.

    So this opens a bracket, which skips the rest of the block unless a flag beyond the top is still set.
    """
    raise_tags = "+".join(["<<[+<<]"] * size)
    return f">>>+<<<{raise_tags}{UP}>>[{PAST_THE_TOP}>-<+>>>>]>[-<<<"


def _choose(offset: int, value: int, if_equal: int, otherwise: int) -> str:
    """Push one of two labels, by the value of the tape just under the pointer."""
    down, up = _move(-offset), _move(offset)
    copy = f"{down}[-{up}>+>+<<{down}]{up}>[-<{down}+{up}>]>"
    return f"{copy}{_plus(-value)}>{_plus(if_equal)}<[[-]>{_plus(otherwise - if_equal)}<]+>>"


OPERATIONS: dict[str, Callable[..., str]] = {
    "push": _push,
    "function": lambda label: _push(label, tag=2),  # a tuple of one item
    "tuck": _tuck,
    "get": _get,
    "del": _delete,
    "pack": _pack,
    "unpack": lambda: f"<<[-<<]>>{PAST_THE_TOP}<<",
    "add": lambda amount: f"<{_plus(amount)}>",
    "print": lambda: "<.>",
    "if_zero": lambda then, otherwise: _choose(1, 0, then, otherwise),
    "if_tuple": lambda then, otherwise: _choose(2, 1, otherwise, then),
}
