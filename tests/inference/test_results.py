"""Ancestral states, standard errors and trees as files."""

import itertools
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

import spforth
from spforth.kernels import ancestors as kernel
from spforth.phylo.formats import newick, nexus_writing, read_tree, tree_texts
from spforth.text.source import Source
from support.components import gamma_rates
from support.programs import EXAMPLES, column, rows
from support.pruning import NUCLEOTIDES, normalised

pytestmark = pytest.mark.filterwarnings("ignore:(?s).*(bound|say nothing|peaks)")

TREE = "((A:0.1,B:0.25,E:0.3):0.2 #1,((C:0,D:0.4):0,F:0.2):0.15);"  # a polytomy, and lengths of 0
DATA = {"A": "AACR-A", "B": "AGCTTA", "C": "ACCGNA", "D": "ATCGTA", "E": "AGTYTA", "F": "ACTGCA"}
PI = np.array([0.1, 0.2, 0.3, 0.4])
ON, HKY = f'"{TREE}" newick', "3 [ 0.1 0.2 0.3 0.4 ] HKY"
SLOW, FAST = (np.array([[0, 1, k, 1], [1, 0, 1, k], [k, 1, 0, 1], [1, k, 1, 0]]) * PI for k in (3, 9))
MARKED, SITE_RATES = 3, [0, 0.5, 1, 2, 3, 0.1]


def joint(rates=SLOW, speed=1.0, marked=None, root=PI, data=DATA):
    """P(a site's data, and a state at a node), inner nodes x sites x states, summed over every assignment."""
    tree = newick.parse(TREE)
    topology, found = tree.topology, np.zeros((4, 6, 4))
    qs = [normalised(marked if marked is not None and node == MARKED else rates, PI) for node in range(topology.root)]
    for site, rate in enumerate(np.broadcast_to(speed, 6)):
        p = [expm(q * length * rate) for q, length in zip(qs, tree.lengths)]
        for states in itertools.product(range(4), repeat=4):
            at, chance = dict(zip(topology.inner.tolist(), states)), root[states[-1]]
            for node, parent in enumerate(topology.parents):
                seen = NUCLEOTIDES[data.get(topology.labels[node], "N" * 6)[site]]
                chance *= p[node][at[parent], [at[node]] if node in at else list(map("ACGT".index, seen))].sum()
            found[range(4), site, states] += chance
    return found


def in_classes():
    speeds = np.array([PI @ rates.sum(axis=1) for rates in (SLOW, FAST)])
    speeds /= speeds @ [0.3, 0.7]
    return sum(w * joint(q, s * r) for w, q, s in zip([0.3, 0.7], (SLOW, FAST), speeds) for r in gamma_rates(0.5, 2))


def along_a_chain():
    parts, moves, found = [joint(), joint(FAST)], np.array([[0.9, 0.1], [0.3, 0.7]]), np.zeros((4, 6, 4))
    for path in itertools.product(range(2), repeat=6):
        own = np.stack([parts[state][:, site] for site, state in enumerate(path)], axis=1)
        found += own / own.sum(axis=2, keepdims=True) * moves[path[:-1], path[1:]].prod() * own[0].sum(axis=1).prod()
    return found


OTHER = "9 [ 0.1 0.2 0.3 0.4 ] HKY"
SEQUENCE_MODELS = {
    f"{ON} {HKY} PhyloCTMC": joint,
    f"{ON} {HKY} 0.5 3 DiscreteGamma PhyloCTMC": lambda: sum(joint(speed=rate) for rate in gamma_rates(0.5, 3)),
    f"{ON} {HKY} 0.2 InvariantSites PhyloCTMC": lambda: 0.2 * joint(speed=0) + 0.8 * joint(speed=1.25),
    f"{ON} {HKY} [ 0 0.5 1 2 3 0.1 ] PhyloCTMC": lambda: joint(speed=SITE_RATES),
    f'{ON} {HKY} PhyloCTMC [ 0.4 0.3 0.2 0.1 ] "rootFrequencies" with': lambda: joint(root=PI[::-1]),
    f'{ON} "#1" {OTHER} {HKY} branches PhyloCTMC': lambda: joint(marked=FAST),
    f"{ON} [ {HKY} {OTHER} ] [ 0.3 0.7 ] SiteClasses 0.5 2 DiscreteGamma PhyloCTMC": in_classes,
    f"{ON} [ {HKY} {HKY} ] [ 0.3 0.7 ] SiteClasses [ 0 0.5 1 2 3 0.1 ] PhyloCTMC": lambda: joint(speed=SITE_RATES),
    f"[ {ON} {HKY} PhyloCTMC {ON} {OTHER} PhyloCTMC ] [ 0.3 0.7 ] Mixture": lambda: 0.3 * joint() + 0.7 * joint(FAST),
    f"""[ [ "s" 0.5 ] [ "f" 0.5 ] ] Prob
    [ [ "s" "s" 0.9 ] [ "f" "s" 0.1 ] [ "s" "f" 0.3 ] [ "f" "f" 0.7 ] ] CondProb
    [ [ "s" {ON} {HKY} PhyloCTMC ] [ "f" {ON} {OTHER} PhyloCTMC ] ] PhyloHMM""": along_a_chain,
}


@pytest.mark.parametrize("model", SEQUENCE_MODELS, ids=range(len(SEQUENCE_MODELS)))
def test_ancestral_states_are_those_of_brute_force(model, monkeypatch):
    monkeypatch.setattr(kernel, "PARTIAL_BYTES", 4000)  # so that the patterns come in several lots
    found, expected = spforth.loads(f'{model} "x" ~').evaluate({"x": DATA}).ancestors()["x"], SEQUENCE_MODELS[model]()
    assert found["posterior"] == pytest.approx(expected / expected.sum(axis=2, keepdims=True), abs=1e-9)
    assert (found["node"], found["first"], found["last"]) == (list("1234"), list("ACCA"), list("EDFF"))


def test_an_absent_taxon_says_nothing_of_its_ancestors():
    data = {name: row for name, row in DATA.items() if name not in "CD"}
    model = spforth.loads(f'{ON} {HKY} PhyloCTMC "missing" "absentTaxa" with "x" ~')
    found, expected = model.evaluate({"x": data}).ancestors()["x"]["posterior"], joint(data=data)
    assert found == pytest.approx(expected / expected.sum(axis=2, keepdims=True))


@pytest.mark.parametrize("root", [None, 1.5])
@pytest.mark.parametrize(("alpha", "optimum"), [(0, None), (2, None), (2, -1), (300, None)])
def test_ancestral_traits_are_those_of_the_dense_normal(alpha, optimum, root):
    tree, traits = newick.parse(TREE), {"A": 1.0, "B": 2.5, "C": -0.5, "D": 0.3, "E": None, "F": 4.0}
    topology, h = tree.topology, tree.depths
    above = np.eye(len(h))
    for node in reversed(range(topology.root)):
        above[node] += above[topology.parents[node]]
    shared = above * np.append(tree.lengths, 0) @ above.T
    kept, cover = np.exp(-alpha * h), shared
    if alpha:
        cover = np.exp(-alpha * (h[:, None] + h - 2 * shared)) * -np.expm1(-2 * alpha * shared) / 2 / alpha
    design = np.ones(len(h)) if root is None else 1 - kept
    known, design = (root or 0) * kept + (optimum or 0) * design, design * (optimum is None)
    seen = [node for node, label in enumerate(topology.labels) if traits.get(label) is not None]
    y, inverse = [traits[topology.labels[n]] for n in seen] - known[seen], np.linalg.inv(cover[np.ix_(seen, seen)])
    gain = cover[:, seen] @ inverse
    left, information = design - gain @ design[seen], design[seen] @ inverse @ design[seen] or np.inf
    means = known + gain @ y + left * (design[seen] @ inverse @ y) / information
    variances = 0.49 * (np.diag(cover - gain @ cover[seen]) + left**2 / information)

    options = [f'{x} "{name}" with' for name, x in (("rootValue", root), ("optimum", optimum)) if x is not None]
    model = spforth.loads(f'{ON} 0.7 {f"{alpha} PhyloOU" if alpha else "PhyloBM"} {" ".join(options)} "y" ~')
    found = model.evaluate({"y": traits}).ancestors()["y"]
    assert found["mean"] == pytest.approx(means[topology.inner])
    assert found["sd"] ** 2 == pytest.approx(variances[topology.inner], abs=1e-12)


def test_one_table_holds_every_kind_of_data(command, folder):
    Path("t.csv").write_text("taxon,size,diet\na,1,meat\nb,3,fruit\nc,2,meat\n")
    program = """ "((a:1,b:1)clade:1,c:1)95;" newick "t" =
        "t" var JC69 PhyloCTMC "dna" ~ [ "a" "AC" sequence "b" "AC" sequence "c" "AG" sequence ] "dna" observe
        "t" var 2 Mk PhyloCTMC "diet" ~ "t.csv" "diet" readStates "diet" observe
        "t" var 1 PhyloBM "size" ~ "t.csv" "size" readTraits "size" observe """
    assert command("eval", "-e", program, "--ancestors", "a.tsv")[::2] == (0, "")
    table = rows(Path("a.tsv").read_text())
    assert [(row["variable"], row["node"], row["site"], row["state"]) for row in table] == [
        *[("dna", "clade", "1", "A"), ("dna", "clade", "2", "C"), ("dna", "2", "1", "A"), ("dna", "2", "2", "G")],
        *[
            ("diet", "clade", "1", "meat"),
            ("diet", "2", "1", "meat"),
            ("size", "clade", "1", ""),
            ("size", "2", "1", ""),
        ],
    ]
    filled = [[key.removeprefix("posterior.") for key in list(row)[6:] if row[key]] for row in table[3:7]]
    assert filled == [list("ACGT"), ["fruit", "meat"], ["fruit", "meat"], ["mean", "sd"]]
    assert float(table[-1]["mean"]) == pytest.approx(2)


def test_data_that_cannot_arise_have_no_ancestors():
    with pytest.warns(spforth.ModelWarning) as caught:
        model = spforth.loads('"(a:0,b:0);" newick JC69 PhyloCTMC "x" ~')
        assert model.evaluate({"x": {"a": "A", "b": "C"}}).ancestors() == {}
    assert "has no ancestors" in str(caught[-1].message)


def test_a_mixture_of_topologies_leaves_no_file(folder):
    parts = " ".join(f'"{tree}" newick JC69 PhyloCTMC' for tree in ("((a:1,b:1):1,c:1);", "((a:1,c:1):1,b:1);"))
    result = spforth.loads(f'[ {parts} ] [ 0.5 0.5 ] Mixture "x" ~').evaluate({"x": dict(zip("abc", "AAC"))})
    with pytest.raises(spforth.Error, match="different trees"):
        result.save_ancestors("a.tsv")
    assert not list(folder.iterdir())


def test_the_sites_have_the_posteriors_of_a_mixtures_parts(command, folder):
    Path("x.fasta").write_text("".join(f">{name}\n{row}\n" for name, row in DATA.items()))
    program = f'[ {ON} {HKY} PhyloCTMC {ON} {OTHER} PhyloCTMC ] [ 0.3 0.7 ] Mixture "x" ~'
    assert command("eval", "-e", program, "--alignment", "x.fasta", "--sites", "s.tsv").status == 0
    slow, fast = 0.3 * joint()[0].sum(axis=1), 0.7 * joint(FAST)[0].sum(axis=1)
    assert column(Path("s.tsv").read_text(), "posterior.1") == pytest.approx(fast / (slow + fast))


def errors_of(program, values=None, **options):
    return spforth.loads(program).fit(values, errors=True, **options).standard_errors


def near(expected):
    if isinstance(expected, dict):
        return {name: near(each) for name, each in expected.items()}
    return list(map(near, expected)) if np.ndim(expected) else expected and pytest.approx(expected, rel=2e-3)


def normal(mean, sd, name, numbers):
    return f'{mean} {sd} Normal "{name}" ~ [ {" ".join(map(str, numbers))} ] "{name}" observe '


TWO = '0 9 Normal "a" ~ 0 9 Normal "b" ~ '
APART = TWO + normal('"a" var', 1, "x", [2, 4]) + normal('"b" var', 1, "y", [3, 5])
PAIR = {"x": {"a": "A" * 100, "b": "C" * 20 + "A" * 80}}
DISTANCE_ERROR = np.sqrt(0.2 * 0.8 / 100) / (1 - 0.2 * 4 / 3)  # Kimura and Ohta's, for JC69


@pytest.mark.parametrize("unit", [1e-6, 1, 1e5])
def test_the_errors_of_a_normal_sample(unit):
    numbers = unit * np.array([1.0, 2, 4, 9, 3])
    found = errors_of('0 9 Normal "m" ~ 1 Exponential "s" ~ ' + normal('"m" var', '"s" var', "x", numbers))
    assert found == near({"m": numbers.std() / 5**0.5, "s": numbers.std() / 10**0.5})


def test_a_simplex_has_the_multinomials_errors_and_none_on_a_bound():
    program = '[ 1 1 1 1 ] Dirichlet "p" ~ "(a:0,b:0);" newick "p" var F81 PhyloCTMC "x" ~'
    found = errors_of(program, {"x": dict.fromkeys("ab", "AAAAACCCGG")})["p"]
    assert found == near([*(np.sqrt(p * (1 - p) / 10) for p in (0.5, 0.3, 0.2)), None])


def test_a_prior_adds_its_curvature():
    assert errors_of('0 2 Normal "a" ~' + " " + normal('"a" var', 1, "x", [2, 4]), posterior=True) == near({"a": 2 / 3})


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ('"a" var "b" var Equals "c" =', {"a": 0.5, "b": 0.5}),
        ('"a" var "b" var GreaterThan "c" =', {"a": 0.5, "b": 0.5}),
        ('"a" var "b" var LessThan "c" =', {"a": 0.5**0.5, "b": 0.5**0.5}),
        ('"a" var 1 LessThan "c" =', {"a": None, "b": 0.5**0.5}),
        # On the unit circle the log-likelihood is 10 cos(angle) plus a constant.
        ('"a" var dup * "b" var dup * + 1 Equals "c" =', {"a": 0.8 / 10**0.5, "b": 0.6 / 10**0.5}),
    ],
)
def test_errors_are_along_the_constraints_that_bind(more, expected):
    assert errors_of(APART + more) == near(expected)


def test_a_support_may_hem_a_coordinate_in_on_both_sides():
    terms = '"a" var "b" var + -9 1 Uniform Density "c" = "b" var "a" var - -9 0 Uniform Density "d" = '
    program = TWO + normal('"b" var', 1, "y", [30]) + terms + '0 2 Normal "e" ~'
    assert errors_of(program, {"a": 0.2}, posterior=True) == near({"a": None, "b": None, "e": 2})


def test_a_kink_has_no_error():
    program = '0 2 Normal "a" ~ 0 2 Normal "b" ~ "a" var 1 - abs -5 * Potential "k" ='
    assert errors_of(program, posterior=True)["a"] is None


def test_a_rate_is_not_told_from_a_height():
    program = '1 Yule "t" ~ 1 Exponential "r" ~ "t" var "r" var StrictClock JC69 PhyloCTMC "x" ~'
    with pytest.warns(spforth.ModelWarning, match='not identified: "r", "t"'):
        assert errors_of(program, PAIR) == {"t": [None], "r": None}
    assert errors_of(program, PAIR | {"r": 0.01}, fixed=["r"])["t"] == near([DISTANCE_ERROR / 0.02])


@pytest.mark.parametrize("start", ["(a:0.1,b:0.1);", "(a:0,b:0.9);"])
def test_the_branches_at_a_root_are_not_told_apart(start):
    assert errors_of('1 Exponential BranchLengths "t" ~ "t" var JC69 PhyloCTMC "x" ~', PAIR | {"t": start}) == {
        "t": [None, None]
    }


def test_a_scale_that_does_not_count_leaves_the_other_errors_as_they_are():
    program = f"""10 Exponential BranchLengths "t" ~ "{EXAMPLES.as_posix()}/primates.nwk" readTree "t" init
        %s "r" ~ [ 1 1 1 1 ] Dirichlet "p" ~ "t" var "r" var "p" var GTR PhyloCTMC "x" ~
        "{EXAMPLES.as_posix()}/primates.nex" readAlignment "x" observe"""
    free, summed = (errors_of(program % r) for r in ('1 Exponential 6 "dimension" with', "[ 1 1 1 1 1 1 ] Dirichlet"))
    assert (free["r"], free["t"].count(None), summed["r"].count(None)) == ([None] * 6, 2, 0)
    assert (free["p"], free["t"]) == (near(summed["p"]), near(summed["t"]))


def test_the_errors_of_ages_are_those_of_a_hessian_in_the_ages():
    model = spforth.loads('1 Yule "t" ~ "t" var JC69 PhyloCTMC "x" ~')
    data = {"x": {"a": "A" * 60, "b": "C" * 6 + "A" * 54, "c": "A" * 45 + "G" * 15}}
    fit = model.fit(data | {"t": "((a:1,b:1):1,c:2);"}, errors=True)
    ages, steps = newick.parse(fit.values["t"]).ages[[2, 4]], 1e-4 * np.eye(2)

    def cost(young, old):
        return -model.evaluate(data | {"t": f"((a:{young},b:{young}):{old - young},c:{old});"}).log_likelihood

    signs = list(itertools.product((1, -1), repeat=2))
    hessian = [[sum(i * j * cost(*ages + i * u + j * v) for i, j in signs) / 4e-8 for u in steps] for v in steps]
    assert fit.standard_errors["t"] == near(np.sqrt(np.diag(np.linalg.inv(hessian))))


def test_errors_are_shown_only_when_asked_for(command):
    program = APART + '"a" var 1 LessThan "c" ='
    assert "standard" not in command("fit", "-e", program, "--json").out + command("fit", "-e", program).out
    found = command("fit", "-e", program, "--json", "--errors").json["variables"]
    assert [row.get("standardError", "-") for row in found.values()] == [None, near(0.5**0.5), "-", "-"]
    assert {"none", "0.7071"} <= set(command("fit", "-e", program, "--errors").out.split())


def test_a_pickle_keeps_the_errors_and_says_what_it_lacks():
    copy = pickle.loads(pickle.dumps(spforth.loads(APART).fit(errors=True)))
    assert copy.as_dict()["variables"]["a"]["standardError"] == copy.standard_errors["a"] == near(0.5**0.5)
    with pytest.raises(spforth.Error, match="pickled result"):
        copy.ancestors()


def test_annotated_trees_are_read_back():
    trees = [newick.parse(text) for text in ("(('it''s':1,'a b':2)'x,y':3,2:4,1:5);", "((1,2),('a b','it''s'));")]
    taxa, notes = trees[0].topology.taxa, {"rate": np.arange(5) / 2, "range": [(1, 2.5)], "note": [None, "p, q"]}
    lines = [nexus_writing.tree_line(tree, notes, f"STATE_{i}", taxa) for i, tree in enumerate(trees)]
    texts = tree_texts(Source("run.trees", nexus_writing.head(taxa) + "".join(lines) + nexus_writing.END))
    for tree, text in zip(trees, texts, strict=True):
        assert (read := text.parse()).newick() == tree.newick()
        assert (read.notes[0], read.notes[1]) == ({"rate": "0.0", "range": "{1,2.5}"}, {"rate": "0.5", "note": "p, q"})


CLOCKED = f"""1 Yule "t" ~ "t" var 1 0.5 UncorrelatedLognormal "c" ~
    "c" var 0.1 StrictClock "#1" {OTHER} {HKY} branches PhyloCTMC "x" ~
    [ "a" "ACG" sequence "b" "ACT" sequence "c" "GCT" sequence ] "x" observe """
GIVEN = ["--set", "t=((a:1,b:1)ab:2 #1,c:3);", "--set", "c=[0.5,1,2,4]"]


def test_a_tree_is_written_with_its_ages_rates_and_marks(command, folder):
    first = command("eval", "-e", CLOCKED, *GIVEN, "--json", "--out-tree", "t.nex", "--out-tree", "t=t.nwk").json
    assert Path("t.nwk").read_text() == "((a:1.0,b:1.0)ab:2.0 #1,c:3.0);\n"
    tree = read_tree(Source("t.nex", Path("t.nex").read_text()))
    assert (tree.noted("rate"), tree.notes[4]) == (["0.5", "1.0", "2.0", "4.0"], {"node": "2", "age": "3.0"})
    again = command("eval", "-e", CLOCKED, "--tree", "t.nex", "--json")
    assert (again.json["logPosterior"], again.err) == (first["logPosterior"], "")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--ancestors", "m.sp"], "is an input"),
        (["--out-tree", "t=m.sp"], "is an input"),
        (["--out-tree", "t=no/t.nwk"], "there is no folder no"),
        (["--ancestors", "."], "it is a directory"),
        (["--ancestors", "-"], "needs a file"),
        (["--ancestors", "a", "--sites", "./a"], "--sites and --ancestors name the same file"),
        (["--out-tree", "t=a", "-o", "a"], "--out-tree and -o name the same file"),
        (["--out-tree", "a"], "could be any of t, u"),
        (["--out-tree", "c=a"], '"c" is not a tree'),
        (["--out-tree", "tt=a"], 'no variable "tt"'),
        (["--out-tree", "t="], "give FILE or NAME=FILE"),
        (["--each", "t=m.sp", "--ancestors", "a"], "a batch takes no --ancestors"),
        (["--each", "t=m.sp", "--out-tree", "a"], "a batch takes no --out-tree"),
        (["--each", "t=m.sp", "--errors"], "a batch takes no --errors"),
    ],
)
def test_a_result_that_cannot_be_written_is_refused_before_the_work(arguments, cause, command, folder, monkeypatch):
    monkeypatch.delattr(spforth.Model, "fit")
    Path("m.sp").write_text(CLOCKED + '1 Yule "u" ~')
    done = command("fit", "m.sp", *arguments)
    assert done.status and cause in done.err
    assert [path.name for path in folder.iterdir()] == ["m.sp"]
