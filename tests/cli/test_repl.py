import io
import sys

import pytest
from prompt_toolkit.document import Document

from spforth._programs import Program
from spforth.cli.repl import Names
from spforth.text.source import Source


@pytest.fixture
def typed(command, monkeypatch):
    def run(*lines, arguments=()):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO("\n".join(lines).encode())))
        return command("repl", *arguments)

    return run


def test_the_stack_is_shown_after_each_whole_entry(typed):
    done = typed("3", ": square", "dup * ;", "square dup .", "(&foreach X (1 2)", "X)")
    assert done == (0, "<1> 3\n<1> 3\n9 \n<1> 9\n<3> 9 1 2\n", "")


def test_an_error_leaves_everything_as_it_was(typed):
    done = typed(
        '(&define K 1) : w 1 ; variable cell 7 0 1 Normal "x" ~',
        '(&define K 2) : w 2 ; 2 cell ! drop 1 "x" observe 1 Exponential "y" ~ frob',
        "K w cell @",
        ":eval",
    )
    assert done.status == 1
    assert "<line 2>:1:71: error: there is no word frob" in done.err
    assert "<4> 7 1 1 0\n" in done.out
    assert done.out.split("\n")[8].split() == ["x", "default", "0.0", "-0.918939"]
    assert "\ny " not in done.out


def test_an_interrupt_leaves_everything_as_it_was():
    def interrupt(text):
        raise KeyboardInterrupt

    session = Program(Source("<test>", "1"), {}).session(interrupt)
    with pytest.raises(KeyboardInterrupt):
        session.enter('"one" = 5 0 do i print loop')
    session.enter("2")
    assert (session.forth.stack, session.forth.graph.variables) == ([1, 2], {})


def test_the_model_so_far_is_drawn(typed, folder):
    assert typed(":draw so-far.dot", arguments=["-e", '0 1 Normal "x" ~']).status == 0
    assert "Normal" in (folder / "so-far.dot").read_text()


def test_input_that_ends_inside_a_definition_is_an_error(typed):
    assert typed(": square").status == 1


@pytest.mark.parametrize(("text", "offered"), [("1 [logn", ["LogNormal"]), ('"ka', ['"kappa"']), (":ev", [":eval"])])
def test_completion(text, offered):
    names = Names(Program(Source("<test>", '2 "kappa" ='), {}).session(print))
    assert [completion.text for completion in names.get_completions(Document(text), None)] == offered
