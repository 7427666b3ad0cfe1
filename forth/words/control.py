"""Branches and loops. Each runs while code is compiled, and lays down jumps."""

from functools import partial

from spforth.forth import code as op
from spforth.forth.compiler import COUNTER
from spforth.forth.dictionary import primitive
from spforth.forth.interpreter import TRACE, Forth
from spforth.model.values import is_number
from spforth.text.errors import Error

control = partial(primitive, immediate=True)


def _open_with_jump(forth: Forth, name: str, operation: int) -> None:
    forth.compiler.open(name, forth.token, forth.compiler.emit(operation, None, forth.token))


@control("if", "( flag -- )", example=('3 0 > if "up" else "down" then', "up"))
def if_(forth: Forth) -> None:
    """Run what lies before `else` or `then` if the flag is true, or a number other than 0."""
    _open_with_jump(forth, "if", op.BRANCH)


@control("else", "( -- )")
def else_(forth: Forth) -> None:
    """Start the branch that runs when the flag was false."""
    branch = forth.compiler.close("else", "if").index
    _open_with_jump(forth, "else", op.JUMP)
    forth.compiler.unit.code.land(branch)


@control("then", "( -- )")
def then(forth: Forth) -> None:
    """End an `if`."""
    forth.compiler.unit.code.land(forth.compiler.close("then", "if", "else").index)


@control("begin", "( -- )", example=("1 begin 2 * dup 100 > until", "128"))
def begin(forth: Forth) -> None:
    """Start a loop that ends with `until`, or with `while` and `repeat`."""
    forth.compiler.open("begin", forth.token, len(forth.compiler.unit.code.body))


@control("until", "( flag -- )")
def until(forth: Forth) -> None:
    """Go back to `begin` unless the flag is true."""
    forth.compiler.emit(op.BRANCH, forth.compiler.close("until", "begin").index, forth.token)


@control("while", "( flag -- )", example=("1 begin dup 100 < while 3 * repeat", "243"))
def while_(forth: Forth) -> None:
    """Leave the loop unless the flag is true."""
    forth.compiler.openings.append(forth.compiler.close("while", "begin"))
    _open_with_jump(forth, "while", op.BRANCH)


@control("repeat", "( -- )")
def repeat(forth: Forth) -> None:
    """Go back to `begin`."""
    compiler = forth.compiler
    branch = compiler.close("repeat", "while").index
    compiler.emit(op.JUMP, compiler.close("repeat", "begin").index, forth.token)
    compiler.unit.code.land(branch)


@control("do", "( limit start -- )", example=("4 1 do i loop", "1 2 3"))
def do(forth: Forth) -> None:
    """Count from start up to just below limit. With nothing to count, the loop is skipped."""
    _open_with_jump(forth, "do", op.DO)
    forth.compiler.unit.scope += [COUNTER, " limit"]


@control("loop", "( -- )")
def loop(forth: Forth) -> None:
    """Add 1 to the counter of a `do`."""
    forth.compiler.emit(op.PUSH, 1, forth.token)
    plus_loop(forth)


@control("+loop", "( step -- )", example=("0 10 do i -5 +loop", "10 5 0"))
def plus_loop(forth: Forth) -> None:
    """Add a step to the counter of a `do`. Counting down includes the limit."""
    compiler, code = forth.compiler, forth.compiler.unit.code
    opening = compiler.close(forth.token.text, "do")
    direction = _direction(code.body, opening.index)
    compiler.emit(op.LOOP, opening.index + 1, forth.token)
    for jump in opening.leaves:
        code.land(jump)
    code.body[opening.index] = op.DO, (compiler.emit(op.UNLOOP, None, forth.token), direction)
    del compiler.unit.scope[-2:]


def _direction(body: list[op.Instruction], start: int) -> int:
    """The sign of a loop's step if that is a literal, and otherwise 0."""
    if any(operation in (op.BRANCH, op.JUMP) and to == len(body) for operation, to in body[start:]):
        return 0
    operation, step = next(each for each in reversed(body) if getattr(each[1], "group", "") != TRACE)
    return (step > 0) - (step < 0) if operation == op.PUSH and is_number(step) else 0


def _counter(forth: Forth, name: str, outward: int) -> None:
    if (index := forth.compiler.local(COUNTER, outward)) is None:
        raise Error(f"{name} needs {'two do loops' if outward else 'a do loop'} around it")
    forth.compiler.emit(op.LOCAL, index, forth.token)


@control("i", "( -- n )")
def i(forth: Forth) -> None:
    """The counter of the innermost `do`."""
    _counter(forth, "i", 0)


@control("j", "( -- n )", example=("2 0 do 2 0 do j 10 * i + loop loop", "0 1 10 11"))
def j(forth: Forth) -> None:
    """The counter of the next `do` out."""
    _counter(forth, "j", 1)


@control("leave", "( -- )", example=("9 0 do i 2 == if leave then i loop", "0 1"))
def leave(forth: Forth) -> None:
    """End the innermost `do` at once."""
    around = [opening for opening in forth.compiler.openings if opening.word in ("do", "{")]
    if not around or around[-1].word != "do":
        raise Error("leave needs a do loop around it" + ", inside the same quotation" * bool(around))
    around[-1].leaves.append(forth.compiler.emit(op.JUMP, None, forth.token))


@control("exit", "( -- )")
def exit_(forth: Forth) -> None:
    """Return from the definition or quotation."""
    if len(forth.compiler.units) == 1:
        raise Error("exit needs a definition or a quotation around it")
    forth.compiler.emit(op.RETURN, None, forth.token)


@control("recurse", "( ... -- ... )", example=(": fact dup 1 > if dup 1 - recurse * then ; 5 fact", "120"))
def recurse(forth: Forth) -> None:
    """Call the word that is being defined."""
    if not forth.compiler.definition:
        raise Error("recurse needs a definition around it")
    forth.compiler.compile(forth.compiler.definition, forth.token)
