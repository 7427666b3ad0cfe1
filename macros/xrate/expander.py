"""xrate's four passes: includes; definitions and loops; operators; Scheme."""

import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

from spforth.macros.data import CONSTANTS, NODE_LOOPS, NoData
from spforth.macros.expansion import CHARACTERS_PER_TOKEN, Expansion, Options, least_tokens
from spforth.macros.operators import OPERATORS, SHORTHANDS, flag
from spforth.macros.reader import Element, SexpReader
from spforth.macros.scheme import DIRECTIVES as SCHEME
from spforth.macros.xrate.lists import List, Member, Quoted, new_list, read_atom, render, same
from spforth.macros.xrate.numbers import CNumbers
from spforth.text.errors import Error, blame, printable, shorten
from spforth.text.source import Inclusion, Source, Step, Token, Turn

NUMBERS = CNumbers()
REDUCIBLE = {name: name for name in (*OPERATORS, "&if")} | SHORTHANDS
OPERANDS_PER_TOKEN = 8  # operands are not in the output, but they do take memory


class XrateExpander(Expansion):
    def __init__(self, source: Source, options: Options) -> None:
        super().__init__(source, options)
        self.bindings = dict(options.defines)
        self.presets: dict[str, list[str]] = {}  # the values of the loops that have their data
        self.directives: dict[str, Callable[[List], list[Member]]] = {
            "&define": self._define,
            "&warn": self._warn,
            "&foreach": self._foreach,
            "&foreach-integer": self._foreach_integer,
        }
        self.step: Step | None = None
        self.written: set[str] = set()  # the atoms of the source
        self.produced: set[str] = set()  # the atoms of the settled lists
        self.has_late_directive = False

    def expand(self, source: Source) -> list[Member]:
        members = self._read(SexpReader(source).read(), None)
        self._bind_data(members)
        members = self._reduce(self._descend(self._scan(members)))
        return members if self.produced.isdisjoint(SCHEME) else self._evaluate(members)

    def _read(self, elements: Sequence[Element], step: Step | None, includes: bool = True) -> list[Member]:
        members: list[Member] = []
        for element in elements:
            if isinstance(element, Token):
                self.written.add(atom := read_atom(element.text))
                members.append(atom)
                continue
            with self.nested(origin := element.origin(step)):
                inner = new_list(self._read(element, step, includes), element, step)
                if not (includes and inner and inner[0] == "&include"):
                    members.append(inner)
                    continue
                for source in (found for name in _atoms(inner, 1) for found in self.includes.find(name, origin)):
                    with self.including(source, origin):
                        members += self._read(SexpReader(source).read(), Inclusion(origin))
        return members

    def _bind_data(self, members: list[Member]) -> None:
        alphabet = _first(members, "alphabet")
        if alphabet and (tokens := _first(alphabet, "token")) and tokens[1:] and isinstance(tokens[1], List):
            self.presets["&foreach-token"] = [atom[:1].lower() for atom in _atoms(tokens[1], 0)]
            self.bindings["&TOKENS"] = str(len(tokens[1]))
        for name in self.written.intersection([*CONSTANTS, *NODE_LOOPS]) - {"&TOKENS"}:
            with suppress(NoData):  # the macro is then left in place
                if name in NODE_LOOPS:
                    self.presets[name] = self.data.loop_values(name)
                else:
                    self.bindings[name] = str(self.data.constant(name))
        self.directives |= dict.fromkeys(self.presets, self._foreach_preset)

    def _substituted(self, members: list[Member]) -> list[Member]:
        get = self.bindings.get
        return [get(m, m) if type(m) is str else Quoted(get(m, m)) if type(m) is Quoted else m for m in members]

    def _is_at_rest(self) -> bool:
        """Whether a settled list would come out of another scan or descent as it went in."""
        return not self.has_late_directive and self.produced.isdisjoint(self.bindings)

    def _scan(self, members: Iterable[Member]) -> list[Member]:
        """Substitute the atoms of each member that starts with one, and carry it out if it is a directive."""
        scanned: list[Member] = []
        for member in members:
            if type(member) is List and member and isinstance(member[0], str):
                if member[0] == "&define" and member[1:2] and any(member[1] == name for name in self.options.defines):
                    continue
                step = member.step if member.settled else self.step or member.step
                member = new_list(self._substituted(member), member.form, step)
                if directive := self.directives.get(member[0]):  # type: ignore[arg-type]
                    scanned += directive(member)
                    continue
            scanned.append(member)
        return scanned

    def _descend(self, members: list[Member]) -> list[Member]:
        """Substitute each atom, and give each list its own scan and descent."""
        descended: list[Member] = []
        for member in members:
            if isinstance(member, str):
                member = type(member)(self.bindings.get(member, member))
                self.produced.add(member)
            elif not (member.settled and self._is_at_rest()):
                inner = self._descend(self._scan(member))
                head = inner[0] if inner and isinstance(inner[0], str) else ""
                self.has_late_directive |= head in self.directives
                member = new_list(inner, member.form, member.step or self.step, settled=True)
                self.budget -= len(inner) // OPERANDS_PER_TOKEN if head in REDUCIBLE else len(inner)
                if self.budget < 0:
                    self.require(0, member.origin)
            descended.append(member)
        return descended

    def _at_once(self, members: List, first: int) -> list[str]:
        return _atoms(new_list(self._reduce(self._descend(self._scan(members))), members.form, members.step), first)

    def _define(self, form: List) -> list[Member]:
        if len(form) != 3 or not all(isinstance(member, str) and member for member in form):
            raise Error("&define needs a name and one atom as its value", form.origin)
        _, name, value = map(str, form)
        self.bindings[name] = value
        self.trace(form.origin, f"&define {name} = {value}")
        return []

    def _warn(self, form: List) -> list[Member]:
        print(printable(" ".join(self._at_once(form, 1))), file=sys.stderr)
        return []

    def _foreach(self, form: List) -> list[Member]:
        if len(form) < 4 or not isinstance(form[2] or form, List):
            raise Error("&foreach needs a name, a list and a body", form.origin)
        values = self._at_once(form[2], 0) if isinstance(form[2], List) else []
        return self._loop(form, 3, values, len(values))

    def _foreach_integer(self, form: List) -> list[Member]:
        if len(form) < 4 or not isinstance(form[2], List) or [isinstance(m, str) for m in form[2]] != [True, True]:
            raise Error("&foreach-integer needs a name, a list of two atoms and a body", form.origin)
        first, last = (NUMBERS.integer(str(bound)) for bound in self._substituted(form[2]))
        return self._loop(form, 3, map(str, range(first, last + 1)), last + 1 - first)

    def _foreach_preset(self, form: List) -> list[Member]:
        if len(form) < 3:
            raise Error(f"{form[0]} needs a name and a body", form.origin)
        values = self.presets[str(form[0])]
        return self._loop(form, 2, values, len(values))

    def _loop(self, form: List, start: int, values: Iterable[str], turns: int) -> list[Member]:
        name, body, origin, outer = form[1], form[start:], form.origin, self.step
        if not isinstance(name, str) or name in self.bindings:
            raise Error(f"{form[0]} needs a name that is not in use, but got {shorten(render(name))}", origin)
        if not outer:
            self.require(turns * least_tokens(form.form[start:], {k: [v] for k, v in self.bindings.items()}), origin)
        self.spend(max(0, turns) * len(body), origin)
        copies: list[Member] = []
        for value in values:
            self.bindings[name], self.step = value, Turn(origin, name, value)
            self.trace(origin, f"{form[0]} {name} = {value}")
            for member in body:
                scanned = self._scan([member])
                was_directive = len(scanned) != 1 or (type(member) is List and self._is_directive(member))
                copies += scanned if was_directive else self._descend(scanned)
        self.bindings.pop(name, None)
        self.step = outer
        return copies

    def _is_directive(self, member: List) -> bool:
        return (
            bool(member) and isinstance(member[0], str) and self.bindings.get(member[0], member[0]) in self.directives
        )

    def _reduce(self, members: list[Member]) -> list[Member]:
        for index, member in enumerate(members):
            if type(member) is List and member:
                head = self._reduce(member)[0]
                if isinstance(head, str) and head in REDUCIBLE:
                    members[index] = result = self._operate(REDUCIBLE[head], member)
                    if self.options.trace:
                        self.trace(member.origin, f"{shorten(render(member))} -> {shorten(render(result))}")
        return members

    def _operate(self, name: str, form: List) -> Member:
        if name == "&if":
            if len(form) != 4 or not (isinstance(form[1], str) and form[1]):
                raise Error(f"{form[0]} takes an atom to test and two branches", form.origin)
            chosen = form[2 if NUMBERS.integer(form[1]) else 3]
            return str(chosen) if isinstance(chosen, str) else chosen
        if name in ("&eq", "&neq") and len(form) == 3:
            return flag(same(form[1], form[2]) == (name == "&eq"))
        atoms = _atoms(form, 1)
        if cost := sum(map(len, atoms)) // CHARACTERS_PER_TOKEN:
            self.spend(cost, form.origin)
        try:
            return OPERATORS[name](str(form[0]), NUMBERS, atoms)
        except Error as error:
            raise error.at(form.origin) from None

    def _evaluate(self, members: list[Member]) -> list[Member]:
        evaluated: list[Member] = []
        for member in members:
            if isinstance(member, str):
                evaluated.append(member)
            elif not (member and member[0] in SCHEME):
                evaluated.append(new_list(self._evaluate(member), member.form, member.step))
            else:
                for operand in member[1:]:
                    with blame(member.origin):
                        values = self.run_scheme(str(member[0]), render(operand), member.origin)
                        evaluated += self._read(values, member.step, includes=False)
        return evaluated


def _first(members: list[Member], head: str) -> List | None:
    return next((member for member in members if isinstance(member, List) and member[:1] == [head]), None)


def _atoms(form: List, first: int) -> list[str]:
    for member in form[first:]:
        if not (isinstance(member, str) and member):
            raise Error(
                f"{form[0] if first else 'this list'} takes only atoms, but got {shorten(render(member))}", form.origin
            )
    return list(map(str, form[first:]))
