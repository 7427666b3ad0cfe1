"""The interactive prompt."""

import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from prompt_toolkit import PromptSession
from prompt_toolkit.completion import CompleteEvent, Completer, Completion
from prompt_toolkit.document import Document
from prompt_toolkit.history import FileHistory, History, InMemoryHistory

from spforth._programs import Program
from spforth.cli.tables import result_table
from spforth.forth.machine import summary
from spforth.forth.reference import overview
from spforth.forth.session import Session
from spforth.text.errors import Error, printable, suggestion
from spforth.text.files import decode
from spforth.text.stopping import Terminated

COMMANDS = {
    ":eval": "evaluate the model so far",
    ":draw": "FILE  draw or export it, by the extension (.svg .png .pdf .dot .json .phylospec)",
    ":words": "list the dictionary; `see NAME` explains one word",
    ":clear": "empty the stack",
    ":help": "show this",
    ":quit": "leave, as Ctrl-D does",
}


def converse(program: Program) -> int:
    printer = _Printer()
    session = program.session(printer)
    read = _terminal(session) if sys.stdin.isatty() else _next_line
    status = 0
    while True:
        try:
            line = read("... " if session.is_waiting else "sp> ")
            if line.strip() == ":quit":
                raise EOFError
            _obey(session, line, program, printer)
        except EOFError:
            if session.is_waiting:
                raise Error("the input ends inside a definition, loop or macro form") from None
            return 0 if sys.stdin.isatty() else status
        except KeyboardInterrupt as stop:
            if isinstance(stop, Terminated) or not sys.stdin.isatty():
                raise
            session.abandon()
            printer.end_line()
            print("interrupted; the stack and the model are as they were", file=sys.stderr)
        except Error as error:
            printer.end_line()
            print(error, file=sys.stderr)
            status = 1


def _obey(session: Session, line: str, program: Program, printer: "_Printer") -> None:
    command, _, argument = line.strip().partition(" ")
    forth = session.forth
    if session.is_waiting or not re.fullmatch(r":[a-z]+", command):
        session.enter(line)
        if not session.is_waiting:
            printer.end_line()
            print(printable(f"<{len(forth.stack)}> {summary(forth.stack, 10)}".rstrip()))
    elif command == ":eval":
        print(result_table(program.model_of(session).evaluate()), end="")
    elif command == ":draw":
        path = Path(argument.strip().strip('"') or f"{program.name}.svg")
        program.model_of(session).save(path)
        print(f"wrote {path}")
    elif command == ":words":
        print(overview(forth.dictionary.words.values()))
    elif command == ":clear":
        forth.stack.clear()
    elif command == ":help":
        print("\n".join(f"{name:8}{meaning}" for name, meaning in COMMANDS.items()))
    else:
        hint = suggestion(command, COMMANDS) or "a definition needs a space after its colon; :help lists the commands"
        raise Error(f"there is no command {command}", hint=hint)


class _Printer:
    """Writes what a program prints, and knows whether it left a line open."""

    mid_line = False

    def __call__(self, text: str) -> None:
        sys.stdout.write(text)
        self.mid_line = not text.endswith("\n")

    def end_line(self) -> None:
        self("\n" * self.mid_line)
        self.mid_line = False
        sys.stdout.flush()


def _next_line(prompt: str) -> str:
    if not (line := sys.stdin.buffer.readline()):
        raise EOFError
    return decode(line, "<stdin>").removesuffix("\n")


def _terminal(session: Session) -> Callable[[str], str]:
    print("spforth. Tab completes, :help lists the commands, Ctrl-D leaves.")
    return PromptSession[str](history=_history(), completer=Names(session), complete_while_typing=False).prompt


def _history() -> History:
    with suppress(OSError, RuntimeError):
        path = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state", "spforth", "history")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.open("a").close()
        return FileHistory(path)
    return InMemoryHistory()


class Names(Completer):
    """Completes words, commands and, after a quote, the model's variables."""

    def __init__(self, session: Session) -> None:
        self.forth = session.forth

    def get_completions(self, document: Document, complete_event: CompleteEvent) -> Iterator[Completion]:
        typed = re.split(r"[\s\[\]{}()]", document.text_before_cursor)[-1]
        choices = {name: word.comment for name, word in self.forth.dictionary.words.items()} | COMMANDS
        choices |= {f'"{name}"': variable.type.name for name, variable in self.forth.graph.variables.items()}
        for name, meaning in choices.items():
            if name.lower().startswith(typed.lower()):
                yield Completion(name, -len(typed), display_meta=meaning)
