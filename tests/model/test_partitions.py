"""Several genes and discrete characters, against sums over the states of the inner nodes."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

import spforth
from spforth.phylo import alphabets
from spforth.phylo.formats import newick, states
from spforth.text.source import Source
from support.programs import EXAMPLES, column, error_of, rows, stack_of

TREE = '"((A:0.1,B:0.25):0.2,C:0.4);" newick'
ABSENT = '"missing" "absentTaxa" with'
VARIABLE = '"variable" "ascertainment" with'
LIBRARY = "(&include partitions.sp)\n"
STEPS = np.array([[0, 1, 0], [2, 0, 3], [0, 4, 0]])
MATRIX = "[ [ 0 1 0 ] [ 2 0 3 ] [ 0 4 0 ] ] RateMatrix"
FILES = {
    "abc.fasta": ">A\nACGTAA\n>B\nACGTCA\n>C\nATGTCG\n",
    "other.fasta": ">C\nTTGACG\n>A\nTCGTAC\n>B\nTCGACA\n",
    "ab.fasta": ">B\nCT\n>A\nCC\n",
    "bc.fasta": ">B\nGA\n>C\nGT\n",
    "sets.txt": "DNA, head = 1-2\nDNA, tail = 3-6\n",
    "sizes.csv": "species,size\nA,small\nB,large\nC,medium\n",
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)


def chances(rates, root=None):
    """Of each state of A, B and C on TREE."""
    q = rates - np.diag(rates.sum(axis=1))
    root = expm(1000 * q)[0] if root is None else root
    return np.einsum("r,rm,ma,mb,rc->abc", root, *(expm(t * q) for t in (0.2, 0.1, 0.25, 0.4)))


def mk(k, rate=1.0):
    return chances((1 - np.eye(k)) * rate / (k - 1))


def jc(*sequences, rate=1.0):
    sites = (tuple(slice(None) if x == "?" else "ACGT".index(x) for x in site) for site in zip(*sequences))
    return sum(math.log(mk(4, rate)[site].sum()) for site in sites)


def inline(**sequences):
    return "[ " + " ".join(f'"{name}" "{text}" sequence' for name, text in sequences.items()) + " ]"


def model(q, data, options=""):
    return spforth.loads(f'{LIBRARY}{TREE} {q} PhyloCTMC {options} "y" ~ {data} "y" observe')


def likelihood(q, data, options=""):
    return model(q, data, options).evaluate().log_likelihood


class TestAbsentTaxa:
    def test_an_absent_tip_is_summed_out(self):
        assert likelihood("JC69", '"bc.fasta" readAlignment', ABSENT) == pytest.approx(jc("??", "GA", "GT"))

    def test_it_needs_the_option_and_admits_no_stranger(self):
        with pytest.raises(spforth.Error, match="absentTaxa"):
            likelihood("JC69", '"bc.fasta" readAlignment')
        with pytest.raises(spforth.Error, match="different taxa"):
            likelihood("JC69", inline(A="C", D="C"), ABSENT)

    def test_ascertainment_asks_only_of_those_present(self):
        pair = mk(3).sum(axis=1)
        expected = math.log(pair[0, 2] / (1 - pair.trace()))
        assert likelihood("3 Mk", inline(A="0", C="2"), f"{ABSENT} {VARIABLE}") == pytest.approx(expected)

    def test_each_gene_of_a_batch_has_its_own(self, command):
        Path("m.sp").write_text(f'{TREE} JC69 PhyloCTMC {ABSENT} "y" ~')
        expected = [jc("CC", "CT", "??"), jc("ACGTAA", "ACGTCA", "ATGTCG"), jc("??", "GA", "GT")]
        assert column(command("eval", "m.sp", "--each", "y=*b*.fasta").out, "logLikelihood") == pytest.approx(expected)

    @pytest.mark.parametrize("prior", ["1 Yule", "10 Exponential BranchLengths"])
    def test_default_and_drawn_trees_have_every_taxon(self, prior):
        genes = {"x": inline(A="AAAAAAAA", B="AAAAAAAC", C="AAAACCCC"), "y": inline(C="GGGGTTTT", D="GGGGTTTA")}
        observed = (
            f'"t" var JC69 PhyloCTMC {ABSENT} "{name}" ~ {data} "{name}" observe' for name, data in genes.items()
        )
        loaded = spforth.loads(f'{prior} "t" ~ {" ".join(observed)}')
        tree = newick.parse(loaded.evaluate().as_dict()["variables"]["t"]["value"])
        assert sorted(tree.topology.taxa) == list("ABCD")
        # Only A-C and B-C, at 0.82 and 0.52, say how far the pairs are apart.
        assert 0.5 < tree.lengths.sum() < 1
        drawn = loaded.simulate(seed=1)
        assert sorted(drawn["x"]) == sorted(drawn["y"]) == list("ABCD")


class TestJoining:
    def test_taxa_are_matched_and_filled_in(self):
        found = likelihood("JC69", '"ab.fasta" readAlignment "bc.fasta" readAlignment concat')
        assert found == pytest.approx(jc("CC??", "CTGA", "??GT"))

    def test_sets_of_states_keep_their_meaning(self):
        Path("a.fasta").write_text(">A\n{01}\n>B\n2\n")
        found = likelihood("3 Mk", f'"a.fasta" readAlignment {inline(B="{12}", C="0")} concat')
        assert found == pytest.approx(math.log(mk(3)[:2, 2].sum() * mk(3)[:, 1:, 0].sum()))

    def test_new_data_flow_through(self, command):
        Path("m.sp").write_text(
            f'"ab.fasta" readAlignment "g" = {TREE} JC69 PhyloCTMC "y" ~\n'
            '"g" var "bc.fasta" readAlignment concat "y" observe'
        )
        expected = jc("TCGTAC??", "TCGACAGA", "TTGACGGT")
        assert command("eval", "m.sp", "--json", "--alignment", "other.fasta").json["logLikelihood"] == pytest.approx(
            expected
        )
        assert column(command("eval", "m.sp", "--each", "g=o*.fasta").out, "logLikelihood") == pytest.approx([expected])
        assert "concat is not applied" in command("eval", "m.sp", "--alignment", "y=other.fasta").err

    def test_a_fault_is_shown_in_its_own_file(self):
        Path("bad.fasta").write_text(">C\nAAAAAA\n>A\nAAAA!A\n")
        with pytest.raises(spforth.Error, match=r"bad.fasta:4:5.*A has ! at site 4"):
            likelihood("JC69", '"ab.fasta" readAlignment "bad.fasta" readAlignment 4 6 1 sites concat dup concat')

    def test_headers(self):
        Path("1.fasta").write_text(">Martes foina\nA\n>Lynx\nC\n")
        Path("2.fasta").write_text(">Martes martes\nG\n>Martes foina\nT\n")
        Path("3.fasta").write_text(">Martes martes\nG\n")
        join = '"1.fasta" readAlignment "{}.fasta" readAlignment concat "j" ='.format
        both = spforth.loads(join(2))._graph["j"].value
        assert dict(zip(both.names, both.sequences())) == {"Martes foina": "AT", "Lynx": "C?", "Martes martes": "?G"}
        with pytest.warns(spforth.ModelWarning, match="for one taxon"):
            spforth.loads(join(3))

    @pytest.mark.parametrize("other, doubt", [(inline(A="01"), "look like"), (inline(Z="AC"), "no taxon in common")])
    def test_doubts(self, other, doubt):
        with pytest.warns(spforth.ModelWarning, match=doubt):
            stack_of(f'"ab.fasta" readAlignment {other} concat')

    def test_only_an_alignment_joins_one(self):
        assert "needs an Alignment" in error_of('"ab.fasta" readAlignment 3 concat').message


class TestCharacters:
    EACH = (
        f'{{ unpack {{ k part | {TREE} k Mk PhyloCTMC {VARIABLE} "k" k concat ~ part "k" k concat observe }} call }}'
        " each drop"
    )

    def test_variable_sites(self):
        assert stack_of(f"{inline(A='AAA?R', B='AC-?A', C='ACA?A')} variableSites length") == [2]
        assert "none of these sites" in error_of(f"{inline(A='0?', B='01')} variableSites").message

    def test_each_character_has_its_own_states(self):
        loaded = spforth.loads(f"{inline(A='5311{13}', B='23414', C='2?011')} variableSites byStateCount {self.EACH}")
        two, three = (mk(k) / (1 - np.einsum("iii", mk(k))) for k in (2, 3))
        expected = two[1, 0, 0] * three[1, 2, 0] * three[:2, 2, 0].sum()
        assert loaded.evaluate().log_likelihood == pytest.approx(math.log(expected))

    def test_a_batch_loses_no_character(self, command):
        for name, text in {"m1": "01 10 10", "m2": "44 34 33", "m3": "00 11 12"}.items():
            Path(f"{name}.fa").write_text("".join(map(">{}\n{}\n".format, "ABC", text.split())))
        Path("m.sp").write_text(f'"m1.fa" readAlignment "d" = "d" var byStateCount {self.EACH}')
        _, same, other = rows(command("eval", "m.sp", "--each", "d=m*.fa").out)
        two = mk(2) / (1 - np.einsum("iii", mk(2)))
        assert float(same["logLikelihood"]) == pytest.approx(math.log(two[1, 0, 0] * two[1, 1, 0]))
        assert "built for 2" in other["error"]
        assert "k3" in command("eval", "m.sp", "--json", "--alignment", "m3.fa").json["variables"]

    def test_ordered(self):
        neighbours = np.eye(4, k=1) + np.eye(4, k=-1)
        expected = math.log(chances(neighbours / 1.5)[0, 3, 1])
        assert likelihood("4 orderedMk", inline(A="0", B="3", C="1")) == pytest.approx(expected)


class TestStates:
    SIZES = '"sizes.csv" "size" readStates'
    RAW = f'{MATRIX} false "normalized" with'
    BY_SIZE = f'{RAW} [ "small" "medium" "large" ] "states" with'

    @pytest.mark.parametrize(
        "q, data, site",
        [
            (RAW, SIZES, (2, 0, 1)),
            (f'{RAW} "012" "states" with', SIZES, (2, 0, 1)),
            (BY_SIZE, SIZES, (0, 2, 1)),
            (f'{RAW} "zx-" "states" with', inline(A="X", B="z", C="-"), (1, 0, 2)),
        ],
    )
    def test_their_order(self, q, data, site):
        assert likelihood(q, data) == pytest.approx(math.log(chances(STEPS)[site]))

    def test_bases_in_any_order_keep_their_codes(self):
        rates = np.arange(16).reshape(4, 4) * (1 - np.eye(4)) / 10
        q = json.dumps(rates.tolist()).replace(",", "").replace("[", "[ ").replace("]", " ]")
        found = likelihood(f'{q} RateMatrix "tcag" "states" with false "normalized" with', inline(A="R", B="U", C="N"))
        assert found == pytest.approx(math.log(chances(rates)[2:, 0].sum()))

    def test_the_root_under_ascertainment(self):
        table = chances(STEPS, [0.7, 0.2, 0.1])
        found = likelihood(self.BY_SIZE, self.SIZES, f'[ 0.7 0.2 0.1 ] "rootFrequencies" with {VARIABLE}')
        assert found == pytest.approx(math.log(table[0, 2, 1] / (1 - np.einsum("iii", table))))

    @pytest.mark.parametrize(
        "q, message",
        [
            (f'{MATRIX} [ "small" "medium" "big" ] "states" with', "sizes.csv:3.*category large"),
            ("2 Mk", "3 categories"),
            ("JC69", "category large"),
        ],
    )
    def test_a_category_that_the_model_lacks(self, q, message):
        with pytest.raises(spforth.Error, match=message):
            likelihood(q, self.SIZES)

    def test_a_draw_is_read_back_in_the_models_order(self):
        loaded = model(self.BY_SIZE, self.SIZES, '20 "dimension" with')
        drawn = loaded.simulate(seed=2)
        expected = sum(math.log(chances(STEPS)[tuple(map(int, site))]) for site in zip(*drawn["y"].values()))
        assert loaded.evaluate(drawn).log_likelihood == pytest.approx(expected)

    def test_the_names_in_outputs(self):
        data = states.read(Source("sizes.csv", FILES["sizes.csv"]), "size")
        assert alphabets.state_names(alphabets.symbols(4), data) == ("large", "medium", "small", "unseen3")
        names = "tiny", "small", "medium", "large"
        assert alphabets.state_names(alphabets.named(names), data) == names


class TestProportionalPartitions:
    PROGRAM = (
        f'{LIBRARY}"abc.fasta" readAlignment "d" = "d" var "sets.txt" {TREE} "p" {{ drop JC69 PhyloCTMC }} byPartition'
    )

    @staticmethod
    def expected(share, *sequences):
        head, tail = zip(*((text[:2], text[2:]) for text in sequences))
        return jc(*head, rate=share * 6 / 2) + jc(*tail, rate=(1 - share) * 6 / 4)

    def test_the_rates_have_a_mean_of_one(self):
        loaded, data = spforth.loads(self.PROGRAM), ("ACGTAA", "ACGTCA", "ATGTCG")
        assert loaded.evaluate().log_likelihood == pytest.approx(jc(*data))
        assert loaded.evaluate({"p_shares": [0.6, 0.4]}).log_likelihood == pytest.approx(self.expected(0.6, *data))
        assert [len(loaded.simulate(seed=1)[name]["A"]) for name in ("head", "tail")] == [2, 4]

    def test_a_batch_replaces_every_part(self, command):
        Path("m.sp").write_text(self.PROGRAM)
        done = command("eval", "m.sp", "--set", "p_shares=[0.6,0.4]", "--each", "d=o*.fasta")
        assert column(done.out, "logLikelihood") == pytest.approx([self.expected(0.6, "TCGTAC", "TCGACA", "TTGACG")])

    def test_overlapping_sets_are_refused(self):
        Path("sets.txt").write_text("#nexus\nbegin sets;\ncharset a = 1-4;\ncharset b = 4-6;\nend;")
        assert "sets.txt:4:1" in str(error_of(self.PROGRAM, spforth.loads))

    def test_one_set_is_enough(self):
        Path("sets.txt").write_text("DNA, whole = 1-6")
        assert spforth.loads(self.PROGRAM).evaluate().log_likelihood == pytest.approx(jc("ACGTAA", "ACGTCA", "ATGTCG"))

    def test_the_example_reaches_its_peers_maximum(self):
        """IQ-TREE 2.0.7: -te wasps.nwk -me 0.00001 -p, with HKY+FO+G4 for each file."""
        found = spforth.load(EXAMPLES / "wasps.sp").fit()
        assert found.log_likelihood == pytest.approx(-17988.147, abs=0.02)
        rates = [found.as_dict()["variables"][f"{gene}_rate"]["value"] for gene in ("COI", "EF1a", "LWRh")]
        assert rates == pytest.approx([1.6367, 0.1498, 0.2218], abs=0.003)
