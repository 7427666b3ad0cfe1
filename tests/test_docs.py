"""Every example in the README and in docs/ runs, and prints what the page says."""

import doctest
import re
import shlex
import shutil
import warnings
from pathlib import Path

import pytest

import spforth
from spforth.forth.reference import reference_page
from spforth.forth.words import BUILT_IN
from support.programs import EXAMPLES, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)  # language, file name, text
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
PROGRAMS_NEEDED = {"&scheme": "guile", "svg": "dot", ".png": "dot", ".pdf": "dot"}


def run_commands(text, command):
    for line, expected in re.findall(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE):
        program, *arguments = shlex.split(line.replace("\\\n", " "))
        if program == "cat":
            printed = Path(*arguments).read_text()
        else:
            assert program == "spforth"
            done = command(*arguments)
            assert (done.status != 0) == ("error: " in expected), done.err
            printed = done.err + done.out
        assert doctest.OutputChecker().check_output(expected, printed, FLAGS), f"{line}\n{printed}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, command, folder):
    shutil.copytree(EXAMPLES, folder / "examples")
    names = {"spforth": spforth}
    for language, name, text in BLOCK.findall(page.read_text()):
        if any(sign in text and not shutil.which(program) for sign, program in PROGRAMS_NEEDED.items()):
            continue
        if language == "console":
            run_commands(text, command)
        elif language == "python":
            report, session = [], doctest.DocTestParser().get_doctest(text, names, page.name, None, 0)
            doctest.DocTestRunner(optionflags=FLAGS).run(session, out=report.append, clear_globs=False)
            assert session.examples
            assert not report, "".join(report)
            names = session.globs
        elif name:
            Path(name).write_text(text)
        elif language == "forth":
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "(?s).*the program leaves")
                spforth.loads(text)
        else:
            assert language in ("sh", "text", "json"), f"no test runs a block of {language}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", BLOCK.sub("", page.read_text()))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_is_that_of_the_dictionary():
    """After changing a word, run: spforth words --markdown -o docs/words.md"""
    assert (ROOT / "docs/words.md").read_text() == reference_page(BUILT_IN.values()) + "\n"


def test_ci_runs_the_shell_commands():
    commands = [
        text.strip() for page in PAGES for language, _, text in BLOCK.findall(page.read_text()) if language == "sh"
    ]
    assert len(commands) == 2
    assert all(command in (ROOT / ".ci/run").read_text() for command in commands)


@pytest.mark.parametrize("example", sorted(EXAMPLES.glob("*.sp")), ids=lambda example: example.name)
def test_an_example_has_no_problems(example):
    assert spforth.check(example) == []
    assert -1e6 < spforth.load(example).evaluate().log_likelihood < 1e3


MAXIMA = {
    "protein": -1038.3518,  # IQ-TREE 2.0.7: -te TREE -m LG+G4 -me 0.00001
    "morphology": -1291.3033,  # the same, with -st BIN -m JC2+ASC+G4
    "codons": -878.663031,  # codeml 4.9j: CodonFreq = 3, model = 0, NSsites = 0
    "trait": -75.083119,  # R: nlme::gls(logMass ~ 1, correlation = ape::corBrownian(1, tree), method = "ML")
}


@pytest.mark.filterwarnings("ignore:(?s).*at the lower bound")
@pytest.mark.parametrize("name", MAXIMA)
def test_an_example_reaches_its_peers_maximum(name):
    assert spforth.load(EXAMPLES / f"{name}.sp").fit().log_likelihood == pytest.approx(MAXIMA[name], abs=1e-3)
