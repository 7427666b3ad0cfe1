"""The search finds what trying every topology does."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest

import spforth
from spforth.phylo.clades import clades_of, from_clades
from spforth.phylo.formats import newick
from spforth.phylo.neighbours import neighbour_joined
from support.programs import EXAMPLES, error_of
from support.topologies import grown

pytestmark = pytest.mark.filterwarnings("ignore::spforth.ModelWarning")
FREE = '10 Exponential BranchLengths "tree" ~ '
PLAIN = '"tree" var JC69 PhyloCTMC "s" ~ '
AT_ROOT = '[ 0.7 0.1 0.1 0.1 ] "rootFrequencies" with'
DATES = '[ [ "a" 0 ] [ "b" -0.1 ] [ "c" 0 ] [ "d" -0.2 ] ] "dates" with'


def rooted(names):
    return [names] if len(names) == 1 else [each for tree in rooted(names[:-1]) for each in grown(tree, names[-1])]


def every_topology(names, is_rooted):
    trees = rooted(names) if is_rooted else [(names[0], *tree) for tree in rooted(names[1:])]
    return [repr(tree).replace("'", "") + ";" for tree in trees]


def noisy(names, seed):
    """Sites from several trees, so that there are several peaks."""
    rng, ancestors = np.random.default_rng(seed), {}
    for site in range(60):
        ancestors[site] = dict.fromkeys(names, rng.choice(list("ACGT")))
        ancestors[site] |= dict.fromkeys(
            rng.choice(list(names), rng.integers(4) * (site % 2)), rng.choice(list("ACGT"))
        )
    return {name: "".join(column[name] for column in ancestors.values()) for name in names}


CASES = {
    "three taxa": (FREE + PLAIN, "abc", {}),
    "four taxa": (FREE + PLAIN, "abcd", {}),
    "six taxa": (FREE + PLAIN, "abcdef", {}),
    "the posterior": (FREE.replace("10 Exponential", "2 30 Gamma") + PLAIN, "abcde", {"posterior": True}),
    "without the engine": (FREE + PLAIN, "abcde", {"backend": "numpy"}),
    "a mixture": (
        FREE + '[ "tree" var JC69 PhyloCTMC "tree" var 9 K80 PhyloCTMC ] [ 0.5 0.5 ] Mixture "s" ~',
        "abcde",
        {},
    ),
    "a root that is seen": (FREE + PLAIN.replace("PhyloCTMC", f"PhyloCTMC {AT_ROOT}"), "abcd", {}),
    "a term that is not lowered": (FREE + PLAIN.replace("JC69", "JC69 [ 30 { 0.5 1.5 } times ]"), "abcde", {}),
    "a clock of five taxa": ('1 Yule "tree" ~ ' + PLAIN, "abcde", {}),
    "a clock": ('1 Yule "tree" ~ ' + PLAIN, "abcd", {}),
    "dates, and the posterior": (f'0.3 Coalescent {DATES} "tree" ~ ' + PLAIN, "abcd", {"posterior": True}),
    "a clade": (FREE + PLAIN + '"tree" var [ "a" "c" "f" ] Monophyly "m" =', "abcdef", {}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_best_of_all_topologies(case):
    source, names, options = CASES[case]
    model, data, heights = spforth.loads(source), {"s": noisy(names, len(case))}, []
    key = "log_posterior" if options.get("posterior") else "log_likelihood"
    for text in every_topology(names, "BranchLengths" not in source or AT_ROOT in source):
        if "Monophyly" not in source or 0b011010 in clades_of(
            newick.parse(text).topology, dict(zip(names, range(9))), False
        ):
            heights.append(getattr(model.fit(data | {"tree": text}, **options), key))
    found = model.fit(data, search=True, **options)
    assert getattr(found, key) == pytest.approx(max(heights), abs=0.02)
    assert found.log_posterior > -np.inf


def test_seven_taxa_of_lysozyme():
    """The best of all 945 topologies, by `iqtree2 -m JC -n 0 -z TREES`."""
    source = FREE + PLAIN + f'"{EXAMPLES}/codons.fasta" readAlignment "s" observe'
    assert spforth.loads(source).fit(search=True).log_likelihood == pytest.approx(-952.060, abs=0.005)


def test_identical_and_empty_sequences():
    data = {"a": "AACC", "b": "AACC", "c": "AACC", "d": "----", "e": "AAGG", "f": "AAGG"}
    pair = spforth.loads(FREE + PLAIN).fit({"s": {"a": "AACC", "e": "AAGG"}}).log_likelihood
    assert spforth.loads(FREE + PLAIN).fit({"s": data}, search=True).log_likelihood == pytest.approx(pair, abs=1e-3)


def test_neighbour_joining_recovers_a_tree_from_its_own_distances():
    masks, rng = [0b11, 0b111, 0b110000, *(1 << tip for tip in range(6))], np.random.default_rng(0)
    sides = np.array([[mask >> tip & 1 for tip in range(6)] for mask in masks])
    distances = np.einsum("m,mij->ij", lengths := rng.uniform(0.1, 2, len(masks)), sides[:, None] != sides[:, :, None])
    tree, bits = neighbour_joined("abcdef", distances), dict(zip("abcdef", range(6)))
    assert set(clades_of(tree.topology, bits, False)) == set(clades_of(from_clades(masks, "abcdef"), bits, False))
    assert tree.lengths.sum() == pytest.approx(lengths.sum())


def test_supports_follow_the_chance_that_a_resampling_favours_a_split(command, folder):
    """Three sites favour one split and one another. A tie goes either way."""
    Path("a.fa").write_text(
        ">a\nAAAA\n>b\nAAAC\n>c\nCCCA\n>d\nCCCC\n".replace("\n>", "ACGT" * 24 + "\n>")[:-1] + "ACGT" * 24
    )
    arguments = ["fit", "-e", FREE + PLAIN, "--alignment", "a.fa", "--json", "--bootstrap", 60, "--seed", 1]
    found = command(*arguments, "--out-tree", "t.nwk").json
    counts = np.random.default_rng(0).multinomial(100, [0.03, 0.01, 0.96], 20_000)
    best, spread = found["variables"]["tree"]["clades"][0], 3 * np.sqrt(0.2 * 0.8 / 60)
    assert best["taxa"] == ["c", "d"]
    assert (
        np.mean(counts[:, 0] > counts[:, 1]) - spread
        < best["probability"]
        < np.mean(counts[:, 0] >= counts[:, 1]) + spread
    )
    assert f"){100 * best['probability']:.4g}:" in Path("t.nwk").read_text()
    assert command(*arguments, "--jobs", 2).json == found


def test_each_locus_gets_its_own_tree(command, folder):
    for name, rows in (("1.fa", "AACC"), ("2.fa", "ACAC")):
        Path(name).write_text("".join(f">{taxon}\n{base * 3}{'ACGT' * 5}\n" for taxon, base in zip("abcd", rows)))
    done = command("fit", "-e", FREE + PLAIN, "--search", "--each", "s=*.fa")
    trees = [newick.parse(row["tree"]) for row in csv.DictReader(io.StringIO(done.out), delimiter="\t")]
    splits = [set(clades_of(tree.topology, dict(zip("abcd", range(4))), False)) & {0b1100, 0b1010} for tree in trees]
    assert splits == [{0b1100}, {0b1010}]


def test_sites_with_their_own_rates_are_not_resampled():
    model = spforth.loads(FREE + '"tree" var JC69 [ 1 2 ] PhyloCTMC "s" ~')
    assert "cannot be resampled" in error_of({"s": dict.fromkeys("abcd", "AC")}, model.fit, bootstrap=2).message


def test_rates_by_position_are_given_in_the_order_of_the_best_tree():
    rates = '9 9 Gamma 7 "dimension" with "r" ~ "tree" var JC69 PhyloCTMC "r" var "branchRates" with "s" ~'
    model, data = spforth.loads(FREE + rates), {"s": noisy("abcde", 1)}
    found = model.fit(data | {"tree": "((a,c),b,(d,e));"}, search=True, posterior=True)
    assert model.evaluate(found.values | data).log_posterior == pytest.approx(found.log_posterior)
