"""Stack code split at its calls into blocks, each of which ends by jumping to the label on top of the stack.

A call leaves the label to return to under its argument. Every function is a tuple that ends in its label, even one
with no free variables, and that tells it from a natural.
"""

from spforth.forth.dialects.lambda_calculus.stack_code import Routine
from spforth.forth.dialects.lambda_calculus.tape import LARGEST_CELL, Blocks, Step
from spforth.text.errors import Error, shorten
from spforth.text.source import Origin

CALL: list[Step] = [("if_tuple", "enter", "numeral")]
RETURN: list[Step] = [("get", 1), ("del", 2)]

# Each comment shows the stack that the block finds above its return label.
RUNTIME: Blocks = {
    "call": CALL,  # x f
    "enter": [("unpack",)],  # x f
    "return": RETURN,  # x
    "numeral": [("push", "repeat"), ("pack", 3), *RETURN],  # f n
    "repeat": [("if_zero", "never", "count down")],  # x f n
    "never": [("del", 0), ("del", 0), *RETURN],  # x f 0
    "count down": [("add", -1), ("if_zero", "last time", "not last")],  # x f n
    "last time": [("del", 0), *CALL],  # x f 0
    "not last": [("push", "again"), ("get", 3), ("get", 3), ("del", 5), *CALL],  # x f n
    "again": [("get", 2), ("get", 2), ("del", 3), ("del", 3), ("push", "count down")],  # f n x
    "out": [("if_tuple", "count", "print")],  # x
    "print": [("print",), *RETURN],  # n
    "count": [("push", "counted"), ("push", 0), ("push", "call"), ("function", "increment"), ("get", 4), *CALL],  # f
    "counted": [("if_tuple", "halt", "print count")],  # f x
    "print count": [("print",), ("del", 0), *RETURN],  # f n
    "increment": [("if_tuple", "halt", "add one")],  # x
    "add one": [("add", 1), ("if_zero", "halt", "return")],  # n
}


def lower(routines: list[Routine]) -> Blocks:
    blocks = dict(RUNTIME)

    def begin(label: str, origin: Origin) -> list[Step]:
        if len(blocks) == LARGEST_CELL:
            message = f"this program has more functions than a Brainfuck cell can number ({LARGEST_CELL})"
            hint = f"each call that is not a tail call adds one, and {len(RUNTIME)} are built in"
            raise Error(message, origin, hint)
        return blocks.setdefault(label, [])

    for routine in routines:
        block = begin(routine.name, routine.origin)
        for (origin, operation, operand), following in zip(routine.body, [*routine.body[1:], None]):
            if operation in ("call", "out"):
                inputs, jump = (2, CALL) if operation == "call" else (1, [("push", "out")])
                if following is None:
                    block += jump
                    break
                label = f"{routine.name}.{len(blocks)}"
                block += [("tuck", label, inputs), *jump]
                block = begin(label, origin)
            elif isinstance(operand, str):
                block.append(("push" if following and following.operation == "pack" else "function", operand))
            elif operation == "push" and operand > LARGEST_CELL:
                message = f"{shorten(str(operand))} does not fit in a Brainfuck cell, which holds up to {LARGEST_CELL}"
                raise Error(message, origin)
            else:
                block.append((operation, operand))
        else:
            block += RETURN
    return blocks
