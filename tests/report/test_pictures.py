"""Trees as pictures."""

import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

import spforth
from spforth.phylo.tree import Topology, Tree
from spforth.report import trees
from support.programs import EXAMPLES

ODD = ["<script>alert(1)</script>", r"$x^$ \frac", "_Ærø&é", "$a$"]


def texts(path):
    return [text.text for text in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")]


def drawn(newick, path, prior="10 Exponential BranchLengths"):
    spforth.loads(f'{prior} "tree" ~').evaluate({"tree": newick}).save_tree(path)
    return path


def test_each_extension_gives_its_format(command, folder):
    starts = {"t.svg": b"<?xml", "t.PNG": b"\x89PNG", "t.pdf": b"%PDF"}
    done = command("eval", EXAMPLES / "lysozyme.sp", *(f"--out-tree={name}" for name in starts))
    assert (done.status, done.err) == (0, "")
    assert all(Path(name).read_bytes().startswith(start) for name, start in starts.items())
    assert {"colobus", "#1", "The root may be arbitrary."} <= set(texts("t.svg"))


def test_names_stay_text_and_a_picture_repeats(folder):
    newick = "(('{}':1,'{}':1)87:1,('{}':1,'{}':1):1);".format(*ODD)
    assert {*ODD, "87", "0.5"} <= set(texts(drawn(newick, "a.svg")))
    assert Path(drawn(newick, "b.svg")).read_bytes() == Path("a.svg").read_bytes()


def test_letters_that_the_font_lacks_matter_only_outside_svg(folder):
    assert "猫" in texts(drawn("(猫:1,犬:1);", "t.svg"))
    with pytest.warns(spforth.ModelWarning, match="the font lacks") as caught:
        drawn("(猫:1,犬:1);", "t.png")
    assert len(caught) == 1


def test_bootstrap_supports_are_rounded_and_explained(folder):
    result = spforth.loads('"((a:1,b:1)66.67:1,c:1,d:1);" newick "tree" =').evaluate()
    result.clades = {"tree": []}  # as a Fit has after --bootstrap
    result.save_tree("t.svg")
    assert "67" in texts("t.svg") and any("bootstrap supports" in text for text in texts("t.svg"))


def test_a_time_tree_has_an_axis(folder):
    assert "time before the youngest tip" in texts(drawn("((a:1,b:1):1,c:2);", "t.svg", "1 Yule"))


@pytest.mark.parametrize("newick", ["((a,b),c);", "((a:0,b:0):0,c:0);"])
def test_a_tree_without_a_scale_says_so(newick, command, folder):
    Path("t.nwk").write_text(newick)
    assert command("eval", "-e", '"t.nwk" readTree "t" =', "--out-tree", "t.svg").status == 0
    assert "Branches are not to scale." in texts("t.svg")


def ladder(tips):
    parents = [2] + [node + 1 + (node + 1) % 2 for node in range(1, 2 * tips - 2)]
    labels = ["t0", *(f"t{node}" if node % 2 else "" for node in range(1, 2 * tips - 1))]
    return Tree(Topology(tuple(parents), tuple(labels)), np.ones(len(parents)))


@pytest.mark.parametrize("tips", [5, 50, 500])
def test_names_are_legible_and_apart(tips):
    trees.Drawing(ladder(tips), False, [""] * (2 * tips - 1))(figure := Figure(dpi=72))
    names = [text for text in figure.axes[0].texts if text.get_text().startswith("t")]
    heights = sorted(text.get_transform().transform(text.get_position())[1] for text in names)
    assert len(names) == tips
    assert 7 <= names[0].get_fontsize() <= np.diff(heights).min() / 1.2


def test_a_huge_tree_fits_a_page_without_its_names():
    trees.Drawing(ladder(3000), False, [""] * 5999)(figure := Figure())
    assert figure.get_figheight() < 20
    assert "names of the 3,000 tips are left out" in figure.axes[0].get_legend().get_title().get_text()


def test_eval_alone_imports_nothing_that_draws():
    script = (
        "import sys; from spforth.cli import main; main(['eval', '-e', '1 Exponential \"x\" ~']);"
        "sys.exit(any(name.startswith(('matplotlib', 'spforth.report')) for name in sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0
