"""Tables of dates, states and traits as people have them, against closed forms and SciPy's expm."""

import math
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, optimize, stats

import spforth
from spforth.inference.sample.chain import Segment
from spforth.phylo.formats import newick
from support.chains import runner_of
from support.programs import column, error_of, rows

pytestmark = pytest.mark.usefixtures("folder")

TREE = '"((A:3,B:2):1,C:2);" newick'
DNA = ">A\nACGTACGT\n>B\nACGTACGA\n>C\nACCTACGA\n"
SPARE = "ignore:(?s).*that the tree lacks"


def markov(rates, states):
    """Of A, B and C on TREE, from a uniform root."""
    rates = np.array(rates, float)
    a, b, inner, c = (linalg.expm((rates - np.diag(rates.sum(axis=1))) * length) for length in (3, 2, 1, 2))
    return math.log((inner @ (a[:, states[0]] * b[:, states[1]]) * c[:, states[2]]).mean())


def mk(size, states):
    return markov((1 - np.eye(size)) / (size - 1), states)


# For each word: a program, the values of A, B and C, a value that would do harm, and the log-likelihood.
KINDS = {
    "dates": (
        f'1 Coalescent "t" %s readDates %s "dates" with "x" ~ {TREE} "x" observe',
        ("2021-01-01", "2020-01-01", "2019-01-01"),
        "202001",
        -5,
    ),
    "states": (
        f'{TREE} 2 Mk PhyloCTMC "x" ~ "t" %s readStates %s "x" observe',
        ("wild", "farm", "farm"),
        "captive",
        mk(2, (1, 0, 0)),
    ),
    "traits": (
        f'{TREE} 1 PhyloBM 0 "rootValue" with "x" ~ "t" %s readTraits %s "x" observe',
        ("1.5", "2", "-1"),
        "2 kg",
        stats.multivariate_normal.logpdf([1.5, 2, -1], cov=[[4, 1, 0], [1, 3, 0], [0, 0, 2]]),
    ),
}
# A table, with {0} to {2} for the values and {3} for a harmful one, and the number of their column.
LAYOUTS = {
    "plain": ("name,x\nA,{0}\nB,{1}\nC,{2}\n", 2),
    "names last": ("x,name\n{0},A\n{1},B\n{2},C\n", 1),
    "names in another column": ("name\taccession\tx\np\tA\t{0}\np\tB\t{1}\nq\tC\t{2}\n", 3),
    "a title": ("Samples of 2021,\n,\nname,x\nA,{0}\nB,{1}\nC,{2}\n", 2),
    "a title with commas": ("Birds, 2021\nAsia, Europe\nstrain;x\nA;{0}\nB;{1}\nC;{2}\n", 2),
    "a title that is the heading": ("x,\nbird,x\nA,{0}\nB,{1}\nC,{2}\n", 2),
    "trailing separators": ("name,x,\nA,{0},\nB,{1},\nC,{2},\n", 2),
    "trailing separators below the header": ("name,x\nA,{0},\nB,{1},\nC,{2},\n", 2),
    "an empty first column": (",Samples,\n,name,x\n,A,{0}\n,B,{1}\n,C,{2}\n", 3),
    "row names and trailing separators": ("group,x,\nA,k,{0},\nB,k,{1},\nC,k,{2},\n", 3),
    "row numbers": ('"","name","x"\n"1","A",{0}\n"2","B",{1}\n"3","C",{2}\n', 3),
}
UNUSED = ["D,{3}", "D,{0}\nD,{1}", ",{3}", "D,1,2,3", "Source: our own"]


def likelihood(kind, table, choice='"x"', option=""):
    program, values, harmful, _ = KINDS[kind]
    Path("t").write_text(table.format(*values, harmful), encoding="utf-8")
    return spforth.loads(program % (choice, option)).evaluate().log_likelihood


@pytest.mark.parametrize("kind", KINDS)
class TestEveryKind:
    @pytest.mark.parametrize("layout", LAYOUTS)
    def test_a_column_by_heading_or_number(self, kind, layout):
        table, number = LAYOUTS[layout]
        assert [likelihood(kind, table), likelihood(kind, table, number)] == pytest.approx([KINDS[kind][3]] * 2)

    def test_no_header(self, kind):
        assert likelihood(kind, "A {0}\nB {1}\nC {2}\n", 2) == pytest.approx(KINDS[kind][3])

    @pytest.mark.parametrize("unused", UNUSED)
    def test_an_unused_row_does_no_harm(self, kind, unused):
        with pytest.warns(spforth.ModelWarning, match="that the tree lacks"):
            found = likelihood(kind, f"name,x\n{unused}\n" + "A,{0}\nB,{1}\nC,{2}\n")
        assert found == pytest.approx(KINDS[kind][3])

    @pytest.mark.parametrize(
        "last, line, message",
        [("C,{2}\nA,{1}", 5, "A is in t twice"), ("C,{2},7", 4, "3 cells"), ("c,{2}", 1, "C ~ c")],
    )
    def test_a_row_in_use_must_be_right(self, kind, last, line, message):
        with pytest.raises(spforth.Error, match=message) as caught:
            likelihood(kind, "name,x\nA,{0}\nB,{1}\n" + last)
        assert caught.value.line == line

    def test_two_columns_that_name_the_taxa(self, kind):
        table = "batch,partner,bird,x\np,B,A,{0}\nq,C,B,{1}\nr,A,C,{2}\n"
        with pytest.raises(spforth.Error, match="partner and bird of t name the taxa in different rows"):
            likelihood(kind, table)
        for names in ('"bird"', 3):
            assert likelihood(kind, table, option=f'{names} "names" with') == pytest.approx(KINDS[kind][3])
        with pytest.warns(spforth.ModelWarning, match="bird is used"):
            likelihood(kind, "bird,partner,x\nA,B,{0}\nB,C,{1}\nC,A,{2}\n")

    def test_a_slip_in_the_names_does_not_hand_them_to_another_column(self, kind):
        with pytest.raises(spforth.Error, match="in different rows"):
            likelihood(kind, "species,sister,x\nA,B,{0}\nB,C,{1}\nc,A,{2}\n")

    @pytest.mark.parametrize("names, message", [('"nom"', "no column nom"), (3, "no column 3"), (2, "both the names")])
    def test_a_wrong_choice_of_names(self, kind, names, message):
        with pytest.raises(spforth.Error, match=message):
            likelihood(kind, LAYOUTS["plain"][0], option=f'{names} "names" with')


def test_row_numbers_do_not_name_numbered_tips():
    Path("t").write_text('"","species","x"\n"1","A",1\n"2","B",2\n')
    with pytest.raises(spforth.Error, match="different taxa"):
        spforth.loads('"(1:1,2:1);" newick 1 PhyloBM "x" ~ "t" "x" readTraits "x" observe').evaluate()


def test_a_batch_of_sites_keeps_the_warnings_of_its_tables(command):
    Path("t").write_text("name,age,x\nA,2,EU\nB,1,NA\nC,0,AS\n")
    Path("trees").write_text("((A:3,B:2):1,C:2);\n" * 2)
    program = """1 Coalescent "t" "age" readDates "dates" with "tree" ~
        "tree" var 3 Mk PhyloCTMC "x" ~ "t" "x" readStates "x" observe"""
    said = command("eval", "-e", program, "--each", "tree=trees", "--sites", "sites.tsv").err
    assert (said.count("seems to hold ages"), said.count("NA is read as missing")) == (1, 1)


def test_an_export_that_keeps_unused_rows_says_so(command):
    Path("t").write_text("name,x\nA,p\nB,q\nC,q\nD,p\n")
    assert "exported with all of t" in command("export", "--codephy", "-e", KINDS["states"][0] % (2, "")).err


class TestNew:
    @pytest.mark.parametrize("layout", LAYOUTS)
    def test_it_finds_the_dates(self, command, layout):
        Path("a.fa").write_text(DNA)
        Path("t").write_text(LAYOUTS[layout][0].format(2021, 2020.5, 2019))
        choice = ["--date-column", "x"] if layout.startswith(("names in", "row names")) else []
        done = command("new", "a.fa", "--dates", "t", *choice)
        assert ("dated from 2019 to 2021" in done.out, done.err) == (True, "")

    @pytest.mark.parametrize("header", ["name,date\n", "bird,when\n", ""])
    @pytest.mark.parametrize("name", ["a|x|{}", "a|{}", "Anas sp. {}", "a;{}"])
    def test_delimiters_in_names(self, command, header, name):
        years = 2019, 2020, 2021
        Path("a.fa").write_text("".join(f">{name.format(year)}\nACGT\n" for year in years))
        Path("t").write_text(header + "".join(f"{name.format(year)},{year}-01-01\n" for year in years))
        assert "dated from 2019 to 2021" in command("new", "a.fa", "--dates", "t").out

    def test_the_column_of_names_is_written_into_the_model(self, command):
        Path("a.fa").write_text(DNA)
        Path("t").write_text("name,id,date\nB,A,2021\nC,B,2020\nA,C,2019\n")
        done = command("new", "a.fa", "--dates", "t", "--name-column", "id")
        assert tip_ages(done.out) == pytest.approx({"A": 0, "B": 1, "C": 2})


def tip_ages(program):
    tree = newick.parse(spforth.loads(program).evaluate().values["tree"])
    return dict(zip(tree.topology.taxa, tree.ages[tree.topology.tips]))


class TestDates:
    @staticmethod
    def ages(cells, heading="date"):
        Path("t").write_text(
            f"name\t{heading}\n" * bool(heading) + "".join(map("{}\t{}\n".format, "ABCD", cells.split()))
        )
        return tip_ages('1 Coalescent "t" 2 readDates "dates" with [ "A" "B" "C" ] "taxa" with "tree" ~')

    @pytest.mark.parametrize("odd", ["202001", "43915", "43915.5", "20201301", "25032020"])
    @pytest.mark.parametrize("others", ["2019-06-11 {} 2021-01-20", "2019.5 {} 2021"])
    def test_a_number_that_is_no_year_is_refused_among_years(self, odd, others):
        error = error_of(others.format(odd), self.ages)
        assert (error.line, f"B, {odd}, is no year" in error.message) == (3, True)

    def test_a_bad_first_date_is_no_header(self):
        Path("t").write_text("A,spring 2020\nB,2019\nC,2018\n")
        assert "cannot be read" in error_of('1 Coalescent "t" 2 readDates "dates" with "tree" ~', tip_ages).message

    def test_a_number_that_is_no_year_is_refused_inline(self):
        assert "is no year" in error_of('1 Coalescent [ [ "A" "2020-01-01" ] [ "B" 202001 ] ] "dates" with').message

    @pytest.mark.parametrize(
        "cells, heading, doubt",
        [
            ("43915 43773 44209", "date", "count of days"),
            ("202001 201911 202102", "date", "run together"),
            ("2020-01-01 20 2021-01-01", "date", "taken as a year"),
            ("0 12.5 30", "age", "seems to hold ages.* C is the youngest"),
            ("5 12.5 30", "tipAge", "seems to hold ages"),
            ("500 1200 3000", "years BP", "seems to hold ages"),
            ("0 0 30", "", "seems to hold ages"),
        ],
    )
    def test_a_doubtful_scale_gets_a_warning(self, cells, heading, doubt):
        with pytest.warns(spforth.ModelWarning, match=doubt):
            self.ages(cells, heading)

    @pytest.mark.parametrize(
        "cells, heading, ages",
        [
            ("0 -12.5 -30", "age", [0, 12.5, 30]),
            ("0 0 30", "passage", [30, 30, 0]),
            ("0 2000 40000", "generation", [40000, 38000, 0]),
            ("2020-01-01 -30000 2019.5", "date", [0, 32020, 0.5]),
        ],
    )
    def test_other_scales_get_none(self, cells, heading, ages):
        assert self.ages(cells, heading) == pytest.approx(dict(zip("ABC", ages)))

    @pytest.mark.filterwarnings(SPARE)
    def test_an_unused_row_may_show_the_order_but_cannot_contradict_it(self):
        assert self.ages("01/01/2021 02/01/2021 03/01/2021 25/01/2021")["A"] == pytest.approx(2 / 365)
        assert self.ages("01/01/2021 02/01/2021 13/01/2021 01/25/2021")["A"] == pytest.approx(12 / 365)

    def test_only_fossils(self):
        prior = '0.5 0.2 0.3 FossilBirthDeath [ [ "A" -10 ] [ "B" -11 ] [ "C" -12 ] ] "dates" with 9 "origin" with'
        model = spforth.loads(f'{prior} "t" ~')
        for use in (model.evaluate, model.simulate):
            with pytest.warns(spforth.ModelWarning, match="takes the latest, -10, for the present"):
                use()
        assert spforth.loads(f'{prior} 0 "samplingProbability" with "t" ~').evaluate().log_prior > -math.inf


class TestStates:
    RATES = ((0, 1, 2), (3, 0, 4), (5, 6, 0))
    MATRIX = '[ [ 0 0.1 0.2 ] [ 0.3 0 0.4 ] [ 0.5 0.6 0 ] ] RateMatrix false "normalized" with'

    @staticmethod
    def found(q, *cells):
        Path("t").write_text("name,x\n" + "".join(map("{},{}\n".format, "ABCDE", cells)), encoding="utf-8")
        root = '[ 1 1 1 ] normalize "rootFrequencies" with'
        program = f'{TREE} {q} PhyloCTMC {root} "x" ~ "t" "x" readStates "x" observe'
        return spforth.loads(program).evaluate().log_likelihood

    def expected(self, *states):
        return pytest.approx(markov(np.array(self.RATES) / 10, states))

    def test_na_is_a_state_if_the_model_names_it(self):
        assert self.found(f'{self.MATRIX} [ "NA" "AS" "EU" ] "states" with', "EU", "NA", "AS") == self.expected(2, 0, 1)

    @pytest.mark.parametrize("cells", ["EU NA AS", "Europe NA Asia", "Trat Nan Yala"])
    def test_otherwise_it_is_missing_with_a_warning(self, cells):
        with pytest.warns(spforth.ModelWarning, match="t:3:3.*is read as missing"):
            found = self.found("3 Mk", *cells.split())
        assert found == pytest.approx(np.logaddexp.reduce([mk(3, (1, state, 0)) for state in range(3)]))

    @pytest.mark.parametrize("one, other", [("R\u00e9union", "Re\u0301union"), ("Viet Nam", "Viet_Nam")])
    def test_two_spellings_are_one_state(self, one, other):
        assert self.found("3 Mk", one, other, "Mali") == pytest.approx(mk(3, (1, 1, 0)))
        assert self.found(f'{self.MATRIX} [ "{other}" "a" "b" ] "states" with', one, "b", one) == self.expected(0, 2, 0)

    @pytest.mark.parametrize("one, other", [("R\u00e9union", "Reunion"), ("1", "1.0"), ("d'Or", "d\u2019Or")])
    def test_categories_that_only_look_alike_get_a_warning(self, one, other):
        with pytest.warns(spforth.ModelWarning, match="are different states"):
            assert self.found("3 Mk", one, other, one) == pytest.approx(mk(3, (0, 1, 0)))

    @pytest.mark.filterwarnings(SPARE)
    def test_an_unused_category_is_a_state_only_if_the_model_has_one_for_each(self):
        assert self.found(self.MATRIX, "b", "c", "d", "a") == self.expected(0, 1, 2)
        with pytest.warns(spforth.ModelWarning, match="have b, which the model's states still include"):
            assert self.found(self.MATRIX, "a", "c", "c", "b") == self.expected(0, 2, 2)

    @pytest.mark.filterwarnings(SPARE)
    @pytest.mark.parametrize("option, tips", [("", "ABC"), ('"missing" "absentTaxa" with', "ABCD")])
    def test_the_sequences_give_a_tree_its_taxa_unless_they_may_lack_some(self, option, tips):
        Path("a.fa").write_text(DNA)
        Path("t").write_text("name,x\nD,p\nA,p\nB,q\nC,q\n")
        model = spforth.loads(f"""1 Yule "tree" ~ "tree" var 2 Mk PhyloCTMC "x" ~ "t" "x" readStates "x" observe
            "tree" var JC69 PhyloCTMC {option} "dna" ~ "a.fa" readAlignment "dna" observe""")
        for tree in (model.evaluate().values["tree"], model.simulate(seed=1)["tree"]):
            assert sorted(newick.parse(tree).topology.taxa) == list(tips)

    @pytest.mark.filterwarnings(SPARE)
    def test_each_tree_takes_its_own_rows(self):
        Path("t").write_text("name,x\nA,p\nB,q\nC,q\nD,p\n")
        model = spforth.loads(
            '1 Exponential BranchLengths "t" ~ "t" var 2 Mk PhyloCTMC "x" ~ "t" 2 readStates "x" observe'
        )
        found = [model.evaluate({"t": f"((A:3,B:2):1,{last}:2);"}).log_likelihood for last in "CDC"]
        assert found == pytest.approx([mk(2, (0, 1, last)) for last in (1, 0, 1)])


class TestManyStates:
    """On a star, whose likelihood is one sum. The rows beyond its tips have still more places."""

    PLACES = (*range(250), *[249] * 20, *[200] * 5)
    OBSERVED = 'PhyloCTMC "x" ~ "t" "x" readStates "x" observe'

    @pytest.fixture(autouse=True)
    def files(self, folder):
        places = (*self.PLACES, *range(250, 300))
        Path("t").write_text("name,x\n" + "".join(f"t{tip},p{place:03}\n" for tip, place in enumerate(places)))
        Path("star").write_text("(" + ",".join(f"t{tip}:1" for tip in range(len(self.PLACES))) + ");")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "(?s).*that the tree lacks")
            yield

    def joint(self, rate):
        """The log-probability of the tips together with each state at the root."""
        chances = linalg.expm((np.ones((250, 250)) - 250 * np.eye(250)) / 249 * rate)
        return np.log(chances[:, self.PLACES]).sum(axis=1) - math.log(250)

    @pytest.mark.parametrize("backend", ["numpy", "numba"])
    def test_the_likelihood_and_ancestors(self, command, backend):
        program = f'"star" readTree 2 StrictClock 250 Mk {self.OBSERVED}'
        done = command("eval", "-e", program, "--json", "--backend", backend, "--ancestors", "nodes.tsv")
        total = np.logaddexp.reduce(self.joint(2))
        assert done.json["logLikelihood"] == pytest.approx(total, abs=1e-8)
        nodes = Path("nodes.tsv").read_text()
        assert rows(nodes)[0]["state"] == "p249"
        assert column(nodes, "posterior.p200") == pytest.approx([math.exp(self.joint(2)[200] - total)], rel=1e-6, abs=0)

    def test_a_fit(self):
        """Few branches, for speed. The places of the unused rows keep the tips' states high."""
        places = "".join(f"t{place},p{place:03}\n" for place in range(250))
        Path("t").write_text(f"name,x\nA,p249\nB,p249\nC,p200\n{places}")
        model = spforth.loads(f'1 Exponential "rate" ~ {TREE} "rate" var StrictClock 250 Mk {self.OBSERVED}')
        rates = (1 - np.eye(250)) / 249
        best = optimize.minimize_scalar(lambda rate: -markov(rates * rate, (249, 249, 200)), bounds=(0.1, 1))
        with pytest.warns(spforth.ModelWarning, match="still include"):
            assert model.fit().log_likelihood == pytest.approx(-best.fun, abs=1e-6)

    def test_the_engine_for_trees(self, monkeypatch):
        monkeypatch.setattr("spforth.inference.sample.chain.WARM_UPS", {np.inf: 2})
        monkeypatch.setattr("spforth.inference.sample.chain.MOST_WARM_UP", 2)
        data = '[ "A" "[249]" sequence "B" "[249]" sequence "C" "[200]" sequence ]'
        program = f'5 Exponential BranchLengths "t" ~ "t" var 250 Mk PhyloCTMC "x" ~ {data} "x" observe'
        runner = runner_of(spforth.loads(program))
        assert not runner.unlowered
        runner(Segment(runner.new_chain(1, 0), 2))
        (tree,) = runner.at.evaluator.given.values()
        q = (1 - 250 * np.eye(250)) / 249
        lengths = dict(zip(tree.topology.taxa, tree.lengths[tree.topology.tips]))
        tips = [linalg.expm(q * lengths[tip])[:, state] for tip, state in zip("ABC", (249, 249, 200))]
        compiled = sum(term.log_density for term in runner.at.engine.whole.terms if term.is_data)
        assert compiled == pytest.approx(math.log(np.prod(tips, axis=0).mean()))

    def test_a_draw_is_written_and_read_back(self, command):
        program = f'{TREE} 250 Mk PhyloCTMC 300 "dimension" with "x" ~'
        command("simulate", "-e", program, "--seed", 1, "-o", "drawn")
        texts = Path("drawn/x.fasta").read_text().split()[1::2]
        states = [
            [int(s[1:-1]) if len(s) > 1 else int(s, 36) for s in re.findall(r"\[\d+\]|.", text)] for text in texts
        ]
        assert (np.shape(states), np.max(states) > 240) == ((3, 300), True)
        a, b, inner, c = (linalg.expm((1 - 250 * np.eye(250)) / 249 * length) for length in (3, 2, 1, 2))
        expected = np.log((inner @ (a[:, states[0]] * b[:, states[1]]) * c[:, states[2]]).mean(axis=0)).sum()
        for given in (["--values", "drawn/values.json"], ["--alignment", "drawn/x.fasta"]):
            assert command("eval", "-e", program, "--json", *given).json["logLikelihood"] == pytest.approx(expected)

    @pytest.mark.parametrize("size", [20, 40, 61])
    def test_a_matrix_of_any_size_takes_as_many_categories(self, size):
        Path("t").write_text("name,x\n" + "".join(f"t{tip},p{tip:02}\n" for tip in range(size)))
        star = "(" + ",".join(f"t{tip}:{1 + tip % 3}" for tip in range(size)) + ");"
        rates = np.random.default_rng(size).random((size, size)).round(2) / size * (1 - np.eye(size))
        matrix = " ".join(f"[ {' '.join(map(str, row))} ]" for row in rates.tolist())
        model = spforth.loads(f'"{star}" newick [ {matrix} ] RateMatrix false "normalized" with {self.OBSERVED}')
        q = rates - np.diag(rates.sum(axis=1))
        tips = np.prod([linalg.expm(q * (1 + tip % 3))[:, tip] for tip in range(size)], axis=0)
        assert model.evaluate().log_likelihood == pytest.approx(math.log(linalg.expm(q * 200)[0] @ tips))

    def test_one_more_is_refused(self):
        star = "(" + ",".join(f"t{tip}:1" for tip in range(len(self.PLACES) + 1)) + ");"
        with pytest.raises(spforth.Error, match="251 categories, but there may be only 250"):
            spforth.loads(f'"{star}" newick 251 Mk {self.OBSERVED}').evaluate()
        with pytest.raises(spforth.Error, match="only 250 of its 251 states have a symbol"):
            spforth.loads(f'{TREE} 251 Mk PhyloCTMC 1 "dimension" with "x" ~').simulate()


class TestFastaNames:
    MODEL = '1 Coalescent %s "tree" ~ "tree" var JC69 PhyloCTMC "dna" ~ %s "dna" observe'
    APES = "Homo sapiens", "Pan troglodytes", "Pan paniscus"

    @staticmethod
    def written(headers):
        Path("a.fa").write_text("".join(f">{header}\nACGT\n" for header in headers))
        return '"a.fa" readAlignment'

    @pytest.mark.parametrize("use, sites", [("", 4), ("dup concat", 8)])
    def test_all_are_cut_or_none_and_a_first_word_still_matches(self, use, sites):
        program = self.MODEL % ("", f"{self.written(self.APES)} {use}")
        assert set(tip_ages(program)) == set(self.APES)
        tree = "(Homo:0,(Pan_troglodytes:0,Pan_paniscus:0):0);"
        assert spforth.loads(program).evaluate({"tree": tree}).log_likelihood == pytest.approx(sites * math.log(0.25))

    @pytest.mark.parametrize(
        "headers, names",
        [(APES, ("Homo", *APES[1:])), (("A/Hong Kong/1", "A/New York/2", "A/Ohio/3"),) * 2, (("a 1", "b 2"), "ab")],
    )
    def test_a_default_tree_spells_them_as_its_table_does(self, headers, names):
        Path("t").write_text("name,date\n" + "".join(f"{name},{2020 - age}\n" for age, name in enumerate(names)))
        found = tip_ages(self.MODEL % ('"t" 2 readDates "dates" with', self.written(headers)))
        assert found == pytest.approx({name: age for age, name in enumerate(names)})
