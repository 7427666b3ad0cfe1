import pytest

from spforth.phylo.formats import newick, read_tree, tree_texts
from spforth.text.errors import Error, ModelWarning
from spforth.text.source import Source

CLEAN = "((a:0.1,b:0.2):0.3,c:0.4);"
NUMBERED = "((1:0.1,2:0.2):0.3,3:0.4);"


def read(text):
    return read_tree(Source("file", text))


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN[:-1],
        "((a:1e-1,b:+.2)87.5/99:3.0E-001,c:0.4)root:9;",
        "(\n (a : 0.1,\xa0b\n:0.2)\n:0.3,\tc:0.4\n) ;\n",
        "[&R] ((a[&r={1,2}]:0.1,b:[it's [nested;]]0.2)[&p=1]:0.3[100],c:0.4);",
        "(('a':0.1,\"b\":0.2)'B(.06, .08)':0.3,‘c’:0.4);",
        "3 1\n\n((a #1:0.1,b:0.2 #2) $1 :0.3,c:0.4); / * the best * /\n// end of file\n(123)",
        f"# made by hand (twice);\nThe best tree\n{CLEAN}",
        f"[ old:\n(x,y);\n]\n{CLEAN}\n[\n(x,y);\n]",
        f"#NEXUS\nbegin trees; tree * 'a=b' [&lnP=-1] = [&U] {CLEAN} end;",
        f"#NEXUS\nbegin trees; translate 3 c, 1 'a', 2 b; tree t={NUMBERED}",
        f"#NEXUS\nbegin taxa; taxlabels a b[&!color=#f00] c; end; begin trees; utree t = {NUMBERED} end;"
        'begin figtree; set a.b="x"; end;',
        "# STOCKHOLM 1.0\n#=GF NH ((a:0.1,b:0.2)\n#=GF NH :0.3,c:0.4);\na A\n//",
    ],
)
def test_every_dialect_gives_the_same_tree(text):
    tree = read(text)
    assert tree.topology.taxa == ("a", "b", "c")
    assert tree.topology.parents == (2, 2, 4, 4)
    assert tree.lengths.tolist() == [0.1, 0.2, 0.3, 0.4]


def test_names_stay_as_typed():
    tree = read("('Keeper''s (x), [y]; z',O'Hara,Lynx lynx,a_b,02,x#1,León/2019|3);")
    assert tree.topology.taxa == ("Keeper's (x), [y]; z", "O'Hara", "Lynx lynx", "a_b", "02", "x#1", "León/2019|3")


@pytest.mark.parametrize(
    "text",
    [
        "(a,b);(c,d);(e,f);",
        "(a,b)\n(c,d):0.9\n\n(e,f)\n",
        "(a,b); best\nnext come\n[2] (c,d);\n2 1\n(e,\nf);",
        "#NEXUS begin trees; translate e a, f b; tree x = (e,f); tree y = (c,d); end; begin trees; tree z = (e,f);",
    ],
)
def test_a_file_of_several_trees(text):
    assert [found.parse().newick() for found in tree_texts(Source("file", text))] == ["(a,b);", "(c,d);", "(e,f);"]
    with pytest.warns(ModelWarning, match="several trees"):
        assert read(text).newick() == "(a,b);"


@pytest.mark.parametrize("text", ["(a_‘b,'c’[');", "(5_'end,'a;b');", "')';", "'>a';"])
def test_odd_names_are_written_so_that_they_read_back(text):
    tree = read(text)
    assert len(tree.topology.taxa) == text.count(",") + 1
    assert read(tree.newick()).topology == tree.topology


def test_a_later_tree_is_not_skipped_in_silence():
    with pytest.warns(ModelWarning, match="file:2:1.*skipped"):
        read("(a,b);\nsecond (c,d);")


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("((a:1,b:1):1,(c:1", 18, "2 parentheses still open"),
        ("((a,b),", 8, "1 parenthesis still open"),
        ("(a,b));", 6, "outside the tree's parentheses"),
        ("(a,b),c;", 6, "outside the tree's parentheses"),
        ("((a,b)(c,d));", 7, "comma is missing"),
        ("(a:1 b:1);", 6, "expected a comma"),
        ("(a,,b);", 4, "no name"),
        ("(a,' ');", 4, "no name"),
        ("(a:x,b);", 3, "must be a number, not x"),
        ("(a:nan,b);", 3, "must be a number, not nan"),
        ("(a:1.2.3,b);", 3, "must be a number, not 1.2.3"),
        ("(a b,a_b);", 6, "twice"),
        ("(a,b[oops);", 5, "never closed"),
        ("a:1,(b:1,c:1):1);", 1, "must start with"),
        (">a\nACGT", 1, "holds an alignment"),
        ("2 4\na ACGT\nb ACGT", 1, "holds no tree"),
        ("#NEXUS begin trees; translate 1 Lynx lynx, 2 b; tree t = (1,2);", 21, "one name for each key"),
        ("#NEXUS begin trees; translate 1 a x, 2 b y; tree t = (1,2);", 21, "one name for each key"),
        ("#NEXUS begin trees; tree (a,b);", 21, "needs a name"),
    ],
)
def test_a_fault_has_its_place_and_cause(text, column, cause):
    with pytest.raises(Error, match=cause) as caught:
        read(text)
    assert (caught.value.line, caught.value.column) == (1, column)


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("(a,b);", 1, "no branch lengths"),
        ("(a:1,b:-1);", 6, "branch to b has a negative length"),
        ("(a:1,b:1e999);", 6, "infinite"),
        ("((a:1,b:1),c:1);", 11, "ancestor of a and b has no length"),
    ],
)
def test_lengths_are_checked_when_they_are_needed(text, column, cause):
    tree = read(text)
    with pytest.raises(Error, match=cause) as caught:
        tree.require_lengths()
    assert caught.value.column == column


@pytest.mark.parametrize(("text", "cause"), [("", "no tree"), ("(a,b);(c,d);", "more text")])
def test_a_string_holds_one_tree(text, cause):
    with pytest.raises(Error, match=cause):
        newick.parse(text)


def test_a_deep_tree_needs_no_recursion():
    tips = 10_000
    text = "(" * (tips - 1) + "t0" + "".join(f":1.0,t{tip}:1.0)" for tip in range(1, tips)) + ";"
    tree = read(text)
    assert (tree.newick(), tree.height, len(tree.topology.preorder())) == (text, tips - 1, 2 * tips - 1)


def test_marks_and_annotations_stay_with_their_branches():
    tree = newick.parse("((a[&rate=2,range={1,3}]:1,b #1:1)$2:1[&B clock 0.5],c:2[&&NHX:S=cat]);")
    assert tree.noted("rate") == ["2", None, None, None]
    assert tree.noted("range")[0] == "{1,3}"
    assert [tree.noted(key)[node] for node, key in ((1, "#"), (2, "$"), (2, "clock"), (3, "S"))] == [
        "1",
        "2",
        "0.5",
        "cat",
    ]
