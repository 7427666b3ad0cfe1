"""Turn a run of shuffles, arithmetic and forward branches into one Python function, to save the machine its steps.

The function gives the index to go on from. If anything is out of the ordinary (an operand that is no plain number,
too few items, an overflow) it changes nothing and gives None, and the machine takes the run a word at a time.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from spforth.forth import code as op
from spforth.forth.code import Code, Instruction
from spforth.text.spelling import LARGEST

LONGEST_RUN = 24
SMALL = 2**30 - 1  # CPython compares integers below this quickly
COMPARISONS = ("<", ">", "<=", ">=", "==", "!=")


def fuse(code: Code) -> Code:
    body, start = code.body, 0
    targets = {argument for operation, argument in body if operation in (op.BRANCH, op.JUMP, op.LOOP)}
    while start < len(body):
        run, end = _Run(), start
        while end - start < LONGEST_RUN and (end == start or end not in targets) and run.add(body[end], end):
            end += 1
        if run.pays:
            code.instructions[start] = op.FUSED, _compiled(run.source(end))
        start = max(end, start + 1)
    return code


class _Run:
    """The stack as Python expressions, and the statements that compute them."""

    def __init__(self) -> None:
        self.items: list[str] = []
        self.inputs: list[str] = []
        self.lines: list[str] = []
        self.numbers: set[str] = set()
        self.flags: set[str] = set()
        self.pays = False

    def add(self, instruction: Instruction, index: int) -> bool:
        operation, argument = instruction
        if operation == op.PUSH and type(argument) in (int, float) and abs(argument) <= LARGEST:
            self.numbers.add(repr(argument))
            self.items.append(repr(argument))
            return True
        if operation == op.LOCAL:
            self.items.append(f"env[{argument}]")
            return True
        if operation == op.BRANCH and argument > index:  # a jump back has to check the size of the stack
            self._reach(1)
            self._require(test := self.items.pop(), "bool", "int")
            self.lines.append(f"if not {test}: {self._leave(argument)}")
        elif operation == op.PRIMITIVE and argument.shuffle:
            self._reach(argument.effect.takes)
            argument.shuffle(self.items)
        elif operation == op.PRIMITIVE and argument.operator and self.flags.isdisjoint(self.items[-2:]):
            self._compute(argument.operator)
        else:
            return False
        self.pays = True
        return True

    def _reach(self, size: int) -> None:
        while len(self.items) < size:
            self.inputs.insert(0, name := f"in{len(self.inputs) + 1}")
            self.items.insert(0, name)
            self.lines.append(f"{name} = stack[-{len(self.inputs)}]")

    def _require(self, item: str, *classes: str) -> None:
        if item not in self.numbers and item not in self.flags:
            self.lines.append(f"if {' and '.join(f'type({item}) is not {name}' for name in classes)}: return None")

    def _compute(self, operator: str) -> None:
        self._reach(2)
        for operand in (operands := self.items[-2:]):
            self._require(operand, "int", "float")
            self.numbers.add(operand)
        self.items[-2:] = [name := f"x{len(self.lines)}"]
        self.lines.append(f"{name} = {f' {operator} '.join(operands)}")
        if operator not in COMPARISONS:
            self.lines.append(f"if not (-{SMALL} < {name} < {SMALL} or abs({name}) <= {LARGEST}): return None")
        (self.flags if operator in COMPARISONS else self.numbers).add(name)

    def _leave(self, index: int) -> str:
        depth = len(self.inputs)
        stores = [
            f"stack[{i - depth}] = {new}" for i, (old, new) in enumerate(zip(self.inputs, self.items)) if old != new
        ]
        stores += [f"stack.append({item})" for item in self.items[depth:]] + ["stack.pop()"] * (depth - len(self.items))
        return "; ".join([*stores, f"return {index}"])

    def source(self, end: int) -> str:
        tried = "".join(f"  {line}\n" for line in [*self.lines, self._leave(end)])
        return f"def fused(stack, env):\n try:\n{tried} except (IndexError, ArithmeticError): return None"


@lru_cache(maxsize=4096)
def _compiled(source: str) -> Callable[[list[Any], Any], int | None]:
    """The source holds only this module's own names, and numbers."""
    names: dict[str, Any] = {}
    exec(source, names)
    return names["fused"]
