"""Foreign calls and system calls, which need `--allow-native`."""

import ctypes
import sys
from collections.abc import Callable
from typing import IO, Any

from spforth.forth.code import PRIMITIVE, PUSH, Code, Quotation, Word
from spforth.forth.dialects.apex.machine import Apex
from spforth.forth.dialects.apex.values import Address, CType, Pointer
from spforth.forth.dialects.apex.words import INDEX, TYPE, WORDS, word
from spforth.model import types
from spforth.model.types import STRING
from spforth.model.values import brief
from spforth.text.errors import Error, listing
from spforth.text.files import reason
from spforth.text.limits import ITEMS
from spforth.text.source import locate
from spforth.text.spelling import LARGEST

C_TYPES: dict[str, Any] = {"i32": ctypes.c_int32, "i64": ctypes.c_int64, "f32": ctypes.c_float, "f64": ctypes.c_double}
C_TYPES |= {"bool": ctypes.c_bool, "char": ctypes.c_char, "ptr": ctypes.c_void_p}


@word("import-lib", name=STRING)
def import_library(machine: Apex, name: str) -> None:
    machine.libraries.insert(0, ctypes.CDLL(str(locate(name).absolute()) if "/" in name else name))


@word("foreign", parameters=types.vector_of(TYPE), result=TYPE, name=STRING)
def foreign(machine: Apex, parameters: list[CType], result: CType, name: str) -> Quotation:
    if odd := [kind for kind in (*parameters, result) if kind.name not in C_TYPES]:
        raise Error(f"a foreign function cannot take or give {odd[0]}")
    library = next((library for library in machine.libraries if hasattr(library, name)), None)
    if library is None:
        raise Error(f"no imported library has a function {name}", hint="load one with import-lib")
    function = ctypes.CFUNCTYPE(C_TYPES[result.name], *(C_TYPES[kind.name] for kind in parameters))((name, library))

    def call(machine: Apex) -> None:
        arguments = [_to_c(x, kind, name) for x, kind in zip(machine.take(len(parameters), name), parameters)]
        machine.stack.append(_from_c(function(*arguments), result, name))

    return Quotation(Code(name, [(PRIMITIVE, Word(name, call))], [origin := machine.here()]).finish(origin))


def _to_c(value: Any, kind: CType, name: str) -> Any:
    if kind.name == "ptr" and type(value) is int and value == 0:
        return None
    if isinstance(value, Pointer) or not kind.holds(value) or (kind.name == "char" and not value.isascii()):
        hint = "APEX's heap is not C's; pass a string, or what C gave" if isinstance(value, Pointer) else ""
        raise Error(f"{name} needs {kind}, but got {brief(value)}", hint=hint)
    if isinstance(value, str):
        data = value.encode(errors="replace")
        return data if kind.name == "char" else ctypes.create_string_buffer(data)  # a copy, as C may write to it
    return value.number if isinstance(value, Address) else int(value) if kind.name[0] == "i" else value


def _from_c(value: Any, kind: CType, name: str) -> Any:
    if isinstance(value, float) and not abs(value) <= LARGEST:
        raise Error(f"{name} gave {value}, which is no number")
    if kind.name == "ptr":
        return Address(value) if value else 0
    return value.decode("latin-1") if kind.name == "char" else value


def _open(machine: Apex) -> None:
    path, mode = machine.take_known(":open", path=STRING, mode=STRING)
    if mode not in ("r", "w", "a"):
        raise Error(f':open needs "r", "w" or "a", but got {brief(mode)}')
    machine.stack.append(number := max(machine.files, default=2) + 1)
    machine.files[number] = machine.closing.enter_context(open(locate(path), mode + "b", buffering=0))  # noqa: SIM115


def _file(machine: Apex, number: int) -> IO[bytes]:
    if number not in machine.files:
        raise Error(f"{number} is not a file that this program has open")
    return machine.files[number]


def _read(machine: Apex) -> None:
    number, size = machine.take_known(":read", fd=INDEX, size=INDEX)
    file = _file(machine, number) if number else sys.stdin.buffer
    machine.stack.append(file.read(min(size, ITEMS.value)).decode(errors="replace"))


def _write(machine: Apex) -> None:
    number, text = machine.take_known(":write", fd=INDEX, text=STRING)
    data = text.encode(errors="replace")
    if number in (1, 2):
        (machine.write if number == 1 else sys.stderr.write)(text)
    machine.stack.append(len(data) if number in (1, 2) else _file(machine, number).write(data))


def _close(machine: Apex) -> None:
    (number,) = machine.take_known(":close", fd=INDEX)
    _file(machine, number).close()
    del machine.files[number]


SYSTEM_CALLS = {":open": _open, ":read": _read, ":write": _write, ":close": _close}
WORDS.update({name: Word(name, instructions=[(PUSH, name)]) for name in SYSTEM_CALLS})


@word("syscall", call=STRING)
def syscall(machine: Apex, call: str) -> None:
    if call not in SYSTEM_CALLS:
        raise Error(f"syscall needs one of {listing(list(SYSTEM_CALLS))}, but got {brief(call)}")
    SYSTEM_CALLS[call](machine)


def _guarded(name: str, run: Callable[[Apex], Any]) -> Word:
    def guarded(machine: Apex) -> None:
        if not machine.allow_native:
            raise Error(f"{name} needs --allow-native", hint="give it only to a program that you trust")
        try:
            run(machine)
        except BrokenPipeError:
            raise
        except (OSError, ValueError) as fault:
            subject = getattr(fault, "filename", None)
            raise Error(f"{name} failed: {reason(fault)}" + (f": {subject}" if subject else "")) from None

    return Word(name, guarded)


WORDS.update({name: _guarded(name, WORDS[name].run) for name in ("import-lib", "foreign", "syscall")})
