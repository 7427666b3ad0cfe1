"""BEAST 2 and MrBayes compute on an export what spforth computes on the model."""

import math
import re
import warnings

import pytest

import spforth
from spforth.export.beast import WORDS as BEAST_WORDS
from spforth.export.mrbayes import WORDS as MRBAYES_WORDS

SEQUENCES = {
    "dna": "ATGGCACTTAAC ATGGCGCTYAAT ATG---CTCAGC ACGGNACTTA?C CTGGCATTRGAC",
    "protein": "MKVLBAW MRVLDAW MKIJ-SF LKVZNSX MKCLEGY",
    "three": "0120 1{01}21 2201 01?2 1012",
    "two": "01101 00111 1?001 11000 010{01}1",
}
PRELUDE = """
: v var ;  : DNA "dna.fa" readAlignment ;  : PROTEIN "protein.fa" readAlignment ;  : FEW "few.fa" readAlignment ;
: THREE "three.fa" readAlignment ;  : TWO "two.fa" readAlignment ;  : PI [ 0.1 0.2 0.3 0.4 ] ;
: CLOCKED "((d:0.2,(b:0.1,e:0.1):0.1):0.15,(c:0.25,a:0.25):0.1);" newick ;
: DATED "((d:0.1,(b:0.1,e:0.05):0.12):0.15,(c:0.25,a:0.2):0.08);" newick ;
: UNROOTED "(d:0.2,(b:0.1,e:0.3):0.1,(c:0.25,a:0.05):0.15);" newick ;
: from ( distribution start name -- ) { d x name | d name ~ x name init } call ;
: seen ( distribution data name -- ) { d x name | d name ~ x name observe } call ;
: CODONS 61 range { 20 + } each normalize ;  : RESIDUES 20 range { 5 + } each normalize ;
"""

SUBSTITUTION = """
2 Yule CLOCKED "t" from  : t "t" v ;
1 1 LogNormal 3 "kappa" from  2 2 Gamma 0.4 "omega" from  2 Exponential 0.6 "shape" from  2 3 Beta 0.2 "p" from
[ 4 3 2 4 ] Dirichlet PI "pi" from  [ 1 2 1 1 2 1 ] Dirichlet [ 0.1 0.3 0.05 0.07 0.4 0.08 ] "r" from
20 range { drop 3 } each Dirichlet RESIDUES "residues" from
: G "shape" v 4 DiscreteGamma true "medians" with ;  : Q "kappa" v "pi" v HKY ;
t JC69 0.5 1 12 DiscreteGammaVector PhyloCTMC DNA "jc" seen
t "kappa" v K80 "p" v InvariantSites PhyloCTMC DNA "k80" seen
t "pi" v F81 G PhyloCTMC DNA 2 12 3 sites "f81" seen
t Q G "p" v "invariantProportion" with PhyloCTMC DNA "hky" seen
t "r" v "pi" v GTR PhyloCTMC "missing" "absentTaxa" with FEW "gtr" seen
t [ 1 "kappa" v 1 1 "kappa" v 2 * 1 ] PI GTR PhyloCTMC "pi" v "rootFrequencies" with DNA "rooted" seen
t "kappa" v PI HKY [ 0 1 3 ] [ 0.2 0.5 0.3 ] FreeRates PhyloCTMC DNA "free" seen
t Q [ "omega" v 2 "kappa" v ] PhyloCTMC DNA 4 6 1 sites "eachSite" seen
t WAG PhyloCTMC PROTEIN "wag" seen  t JTT G PhyloCTMC PROTEIN "jtt" seen
t LG "residues" v "baseFrequencies" with PhyloCTMC PROTEIN "lg" seen
t "twenty.dat" readRateMatrix PhyloCTMC PROTEIN "paml" seen
t "omega" v DNA F3x4 GY94 "kappa" v "kappa" with PhyloCTMC DNA "gy94" seen
t 3 Mk G PhyloCTMC "variable" "ascertainment" with THREE "mk" seen
t Q "p" v InvariantSites PhyloCTMC "variable" "ascertainment" with "missing" "absentTaxa" with
  FEW variableSites "variable" seen
t [ [ 0 1 ] [ 3 0 ] ] RateMatrix false "normalized" with PhyloCTMC TWO "unscaled" seen
t [ [ 0 1 0.1 ] [ 2 0 1 ] [ 0.2 5 0 ] ] RateMatrix PhyloCTMC THREE "irreversible" seen
t [ [ 0 "kappa" v 0 ] [ "kappa" v 0 1 ] [ 0 1 0 ] ] RateMatrix false "normalized" with PhyloCTMC THREE "ordered" seen
t 1 0.4 UncorrelatedLognormal [ 0.5 0.6 0.8 1.1 1.3 1.4 0.7 0.9 ] "rates" from
"rates" v "omega" v StrictClock Q PhyloCTMC DNA "relaxed" seen
"rates" v 2 vectorElement 1 Normal 1.5 "third" seen
t "pi" v 1 vectorElement 4 * StrictClock "omega" v UncorrelatedExponential Q PhyloCTMC DNA "exponential" seen
UNROOTED "kappa" v StrictClock Q PhyloCTMC DNA "unrooted" seen
DATED JC69 PhyloCTMC [ 1 2 3 4 5 6 7 8 ] "branchRates" with DNA "constant" seen
"""
PRIORS = """
1 2 Normal 0.3 "m" from  2 3 Gamma 0.8 "g" from  2 5 Beta 0.2 "b.1" from  1 4 Uniform 2.5 "u" from
"g" v Exponential 1.7 "2d" from  "m" v "b.1" v * "u" v sqrt LogNormal 1.3 "prior" from
"u" v "g" v Gamma 3 "dimension" with [ 1 2 3 ] "sizes" from
"b.1" v "u" v Uniform 2 "dimension" with [ 0.9 1.1 ] "w" from
[ "u" v "g" v 1 + 2 ] Dirichlet [ 0.2 0.3 0.5 ] "s" from
"s" v 1 vectorElement negate "m" v PositiveReal Normal [ 0.3 -1.2 ] "y" seen  0 1 Normal 0.5 "lone" seen
"sizes" v "g" v scale sum log "m" v 3 pow "g" v "m" v pow - exp Normal 0.1 "z" from
"sizes" v normalize product Probability Real "summary" =  "w" v 1 vectorElement "second" =
[ [ 1 "g" v ] ] 0 1 matrixElement "u" v / 2 2 Gamma Density "ratio" =
"m" v "u" v LessThan "order" =  "g" v 0.01 GreaterThan "floor" =  "g" v "m" v 5 Bounded "range" =
500 "u" v Gamma [ 190 210 ] "tight" seen  2 "g" v Gamma 5000 "far" seen  2000 "u" v Beta [ 0.01 0.02 ] "rare" seen
2 1 Gamma 1.5 "birth" from  2 Exponential 0.6 "death" from
"birth" v "death" v BirthDeath 0.8 "samplingProbability" with CLOCKED "bd" from
"g" v 1 "b.1" v - / dup "b.1" v * BirthDeath CLOCKED "direct" from
"g" v Yule CLOCKED "known" seen  10 Exponential BranchLengths UNROOTED "lengths" seen
"g" v 2 * Coalescent "m" v "growthRate" with DATED "growing" from
"m" v 2 Normal "g" v RandomWalk [ 0.5 -1 2 ] "walk" from  "b.1" v "u" v Uniform 2 RandomWalk [ 1 ] "step" from
500 "u" v Gamma "g" v sqrt RandomWalk [ 190 191 ] "trend" seen  "sizes" v 1 Exponential 3 RandomWalk Density "smooth" =
"sizes" v [ 1 2 1 ] Skyline DATED "skyline" from
"u" v Coalescent [ [ "a" 1.91 ] [ "b" 2 ] [ "c" 1.96 ] [ "d" 1.88 ] [ "e" 1.95 ] ] "dates" with DATED "dated" from
1.8 1.9 Uniform 1.88 "when" from  : RANGES [ "a" "[1.9:2]" ] [ "b" 2 ] [ "c" 1.96 ] ;
"u" v Coalescent [ RANGES [ "d" "when" v ] [ "e" "[1:1.99]" ] ] "dates" with DATED "ranged" from
"u" v Coalescent [ RANGES [ "d" 1.88 ] [ "e" "[1:3]" ] ] "dates" with DATED "rangedAndKnown" seen
"ranged" v [ "a" "c" ] MRCA NodeDate 1 0.5 Normal Density "onADate" =
: age ( taxa -- age ) "bd" v swap MRCA NodeAge ;
"bd" v [ "b" "e" ] Monophyly "clade" =  [ "b" "d" ] age 0.05 - -2 1 LogNormal Density "calibration" =
[ "a" "c" ] age 0.1 3 Bounded "fossil" =  [ "b" "d" ] age [ "a" "c" ] age LessThan "younger" =
[ "a" "b" "c" "d" "e" ] age 0.5 Normal 0.4 "guess" seen  [ "a" "e" ] age "split" =
"growing" v 2 StrictClock TreeHeight "height" =  "height" v 1 Normal 0.9 "depth" seen
"""
ODD_NAMES = ["a b", "c,d=(e):[x];", "o'Neil", "R&D<1>|2", "Müller", "12", "prior", "@x", "m", "M", "$(seed)--", "end"]

TREE = '10 Exponential BranchLengths UNROOTED "t" from  : t "t" v ; '
DIVISIONS = {
    "GTR+I+G": """[ 1 2 1 1 2 1 ] Dirichlet [ 0.1 0.3 0.05 0.07 0.4 0.08 ] "r" from  [ 4 3 2 4 ] Dirichlet PI "pi" from
        2 Exponential 0.6 "shape" from  0.1 0.6 Uniform 0.2 "p" from
        t "r" v "pi" v GTR "shape" v 5 DiscreteGamma "p" v "invariantProportion" with PhyloCTMC DNA "x" seen""",
    "linked": """2 1 Beta 0.75 "k" from  : kappa "k" v 1 "k" v - / ;  [ 4 3 2 4 ] Dirichlet PI "pi" from
        0.1 5 Uniform 0.6 "shape" from  1 1 Beta 0.2 "p" from  : G "shape" v 4 DiscreteGamma ;
        t kappa "pi" v HKY G PhyloCTMC DNA 1 12 3 sites "one" seen
        t JC69 "p" v InvariantSites PhyloCTMC "missing" "absentTaxa" with FEW "two" seen
        t kappa K80 G "p" v "invariantProportion" with PhyloCTMC DNA "three" seen
        t "pi" v F81 0.3 4 DiscreteGammaVector PhyloCTMC DNA "four" seen
        t 3 PI HKY 0.7 4 DiscreteGamma 0.1 "invariantProportion" with PhyloCTMC DNA "five" seen
        t [ 1 2 3 4 5 6 ] PI GTR PhyloCTMC DNA "six" seen
        t [ [ 0 1 2 1 ] [ 1 0 1 3 ] [ 2 1 0 1 ] [ 1 3 1 0 ] ] RateMatrix PhyloCTMC DNA "seven" seen""",
    "mixed": """t WAG PhyloCTMC PROTEIN "wag" seen  t JTT PhyloCTMC PROTEIN "jtt" seen  t LG PhyloCTMC PROTEIN "lg" seen
        t 3 Mk PhyloCTMC THREE "three" seen  t JC69 PhyloCTMC DNA "dna" seen
        t 2 Mk 0.5 4 DiscreteGamma PhyloCTMC TWO "two" seen""",
    "Mkv": """t 2 Mk 0.5 4 DiscreteGamma PhyloCTMC "variable" "ascertainment" with TWO "x" seen
        t JC69 PhyloCTMC DNA "y" seen""",
    "protein frequencies": """20 range { drop 3 } each Dirichlet RESIDUES "pi" from
        t LG "pi" v "baseFrequencies" with PhyloCTMC PROTEIN "x" seen""",
    "rates beyond its limits": """t "large.dat" readRateMatrix PhyloCTMC PROTEIN "x" seen
        t "large.dat" readRateMatrix PhyloCTMC PROTEIN "y" seen""",
    "two groups": """1 Exponential 0.5 "a" from  1 Exponential 2 "b" from  [ 4 3 2 4 ] Dirichlet PI "pi" from
        : G v 4 DiscreteGamma ;  t "pi" v F81 "a" G PhyloCTMC DNA "one" seen  t JC69 "b" G PhyloCTMC DNA "two" seen
        t JC69 "a" G PhyloCTMC DNA "three" seen  t "pi" v F81 "b" G PhyloCTMC DNA "four" seen""",
    "a file's matrix": 't "twenty.dat" readRateMatrix PhyloCTMC PROTEIN "x" seen',
    "shares": """[ 2 3 ] Dirichlet [ 0.6 0.4 ] "shares" from
        t "shares" v 1 vectorElement 0.75 / StrictClock JC69 PhyloCTMC DNA 4 12 1 sites "tail" seen
        t "shares" v 0 vectorElement 4 * StrictClock JC69 PhyloCTMC DNA 1 3 1 sites "head" seen""",
    "a clade": 't [ "b" "e" ] Monophyly "clade" =  t JC69 PhyloCTMC DNA "x" seen',
}
CODONS = """1 1 Beta 0.3 "w" from
    t "w" v 1 "w" v - / CODONS GY94 3 "kappa" with PhyloCTMC DNA "x" seen"""
TOPOLOGIES = math.log(15)  # MrBayes' prior has a term for them
# Three topologies have the clade. The first part has a quarter of the sites, and MrBayes' density is of its rate.
CONSTANTS = {"a clade": math.log(3), "shares": TOPOLOGIES + math.log(4)}


@pytest.fixture
def load(folder):
    for name, rows in SEQUENCES.items():
        (folder / f"{name}.fa").write_text("".join(f">{taxon}\n{row}\n" for taxon, row in zip("abcde", rows.split())))
    (folder / "few.fa").write_text(">e\nACGTA\n>a\nACGAA\n>c\nATGAC\n")
    (folder / "twenty.dat").write_text(" ".join(str(1 + i % 7) for i in range(190)) + " 0.04 0.06" * 10)
    (folder / "large.dat").write_text(" ".join(str(10 ** (i % 6)) for i in range(190)) + " 0.04 0.06" * 10)
    with warnings.catch_warnings(action="ignore"):
        yield lambda program: spforth.loads(PRELUDE + program)


def odd_names(prior):
    """A ladder of taxa with such names, with a clade of all but the last."""
    quoted = ["'" + name.replace("'", "''") + "'" for name in ODD_NAMES]
    tree = quoted[0] + ":0.1"
    for rung, name in enumerate(quoted[1:], 1):
        tree = f"({tree},{name}:{rung / 10}):0.1"
    rows = " ".join(f'"{name}" "{"ACGT"[i % 4]}C{"AG"[i % 2]}" sequence' for i, name in enumerate(ODD_NAMES))
    clade = " ".join(f'"{name}"' for name in ODD_NAMES[:-2])
    return f"""{prior} "{tree[:-4]};" newick "odd <&> tree" from  "odd <&> tree" v [ {clade} ] Monophyly "--]" =
        "odd <&> tree" v JC69 PhyloCTMC [ {rows} ] "odd;[data" seen"""


def test_the_programs_use_every_word_that_is_mapped():
    assert set(BEAST_WORDS) - {"RelaxedClock"} <= set((SUBSTITUTION + PRIORS).split())
    assert set(MRBAYES_WORDS) - {"Normal", "LogNormal", "Gamma"} <= set(
        " ".join([TREE, CODONS, *DIVISIONS.values()]).split()
    )


@pytest.mark.parametrize("program", [SUBSTITUTION, PRIORS + odd_names("1 Yule")], ids=["substitution", "priors"])
def test_beast_starts_where_eval_does(program, load, beast):
    model = load(program)
    (start,), expected = beast(model.export("beast")), model.evaluate()
    for name in re.findall(r'"(\w+)" seen', SUBSTITUTION) if program is SUBSTITUTION else ():
        assert name == "third" or start[name] == pytest.approx(expected.site_log_likelihoods[name].sum(), abs=1e-5), (
            name
        )
    assert start["likelihood"] == pytest.approx(expected.log_likelihood, abs=1e-5)
    assert start["prior"] == pytest.approx(expected.log_prior, abs=1e-9)


def test_a_chain_keeps_what_it_computes_up_to_date(load, beast, folder):
    """BEAST checks its own posterior as it goes, and spforth scores the last sample."""
    model = load(PRIORS)
    last = beast(model.export("beast"), steps=5000)[-1]
    values = {name: last[name] for name in ("m", "g", "b.1", "u", "z", "birth", "death", "when")}
    values |= {"2d": last["x2d"], "prior": last["prior_2"]}
    values |= {name: [last[f"{name}.{i + 1}"] for i in range(n)] for name, n in {"sizes": 3, "w": 2, "s": 3}.items()}
    values |= {"walk": [last[f"walk.{i}"] for i in (1, 2, 3)], "step": [last["step.1"]]}
    for file in folder.glob("model.*.trees"):
        names = dict(re.findall(r"(\d) ([a-e])\b", text := file.read_text()))
        tree = re.findall(r"tree STATE_\d+ = (.*)", text)[-1]
        values[file.name.split(".")[-2]] = re.sub(r"(?<=[(,])\d(?=:)", lambda tip, names=names: names[tip[0]], tree)
    expected = model.evaluate(values)
    assert last["prior"] == pytest.approx(expected.log_prior, abs=1e-8)
    assert last["likelihood"] == pytest.approx(expected.log_likelihood, abs=1e-8)
    assert last["posterior"] - last["prior"] - last["likelihood"] == pytest.approx(
        math.log(last["birth"] ** 2 / (last["birth"] - last["death"]))
    )
    for name in ("summary", "second", "split", "height"):
        assert last[name] == pytest.approx(expected.as_dict()["variables"][name]["value"])


@pytest.mark.parametrize("case", DIVISIONS)
def test_mrbayes_starts_where_eval_does(case, load, mrbayes):
    model = load(TREE + DIVISIONS[case])
    start, expected = mrbayes(model.export("mrbayes"))[0], model.evaluate()
    assert start["LnL"] == pytest.approx(expected.log_likelihood, abs=1e-4)
    assert start["LnPr"] + CONSTANTS.get(case, TOPOLOGIES) == pytest.approx(expected.log_prior, abs=1e-8)


def test_mrbayes_counts_a_codon_as_three_sites(load, mrbayes):
    model = load(TREE.replace("10 Exponential", "0 2 Uniform") + CODONS)
    start, expected = mrbayes(model.export("mrbayes"))[0], model.evaluate()
    assert start["LnL"] == pytest.approx(expected.log_likelihood, abs=1e-4)
    narrowing = math.log(2 / (2 / 3 - 1e-8))  # its lengths are a third as long, and at least 1e-8
    assert start["LnPr"] + TOPOLOGIES - 7 * narrowing == pytest.approx(expected.log_prior, abs=1e-8)


@pytest.mark.parametrize(
    "program",
    [
        odd_names("1 Exponential BranchLengths"),
        '1 Exponential "a" ~ CLOCKED 2 StrictClock JC69 "a" v 4 DiscreteGamma PhyloCTMC DNA "x" seen',
    ],
    ids=["odd names", "a fixed tree"],
)
def test_mrbayes_takes_a_rooted_tree_without_its_root(program, load, mrbayes):
    model = load(program)
    assert mrbayes(model.export("mrbayes"))[0]["LnL"] == pytest.approx(model.evaluate().log_likelihood, abs=1e-4)


def test_beast_names_the_items_of_computed_vectors(load, beast):
    """Of vectors that it holds item by item, and of those that it holds whole."""
    model = load("""[ 4 3 2 4 ] Dirichlet PI "pi" from  1 Exponential 2 "dimension" with [ 1 3 ] "pair" from
        1 Exponential 1 "dimension" with [ 5 ] "one" from  CLOCKED "pi" v F81 PhyloCTMC DNA "x" seen
        "pi" v 10 scale "tens" =  "pi" v "alias" =  "pair" v normalize "shares" =  "one" v 2 scale "ten" =
        [ "pair" v sum 7 ] "written" =""")
    (start,) = beast(model.export("beast"))
    expected = {"tens": [1, 2, 3, 4], "alias": [0.1, 0.2, 0.3, 0.4], "shares": [0.25, 0.75], "written": [4, 7]}
    for name, items in (expected | {"pair": [1, 3], "one": [5], "ten": [10]}).items():
        found = {column: x for column, x in start.items() if re.fullmatch(name + r"[\W_\d]*", column)}
        assert found == pytest.approx({f"{name}.{place}": x for place, x in enumerate(items, 1)})


def test_beast_runs_with_a_rate_for_each_site(load, beast):
    """The rates are few enough to repeat, or many and normalized. BEAST checks its own posterior as it goes."""
    rows = " ".join(f'"{taxon}" "{row * 4}" sequence' for taxon, row in zip("abcde", SEQUENCES["dna"].split()))
    model = load(f"""2 2 Gamma 48 "dimension" with "many" ~  2 2 Gamma 3 "dimension" with "few" ~
        [ 4 3 2 4 ] Dirichlet PI "pi" seen
        CLOCKED "pi" v F81 "many" v normalize 48 scale PhyloCTMC [ {rows} ] "x" seen
        CLOCKED JC69 12 range {{ 3 mod "few" v swap vectorElement }} each PhyloCTMC DNA "y" seen""")
    last = beast(model.export("beast"), steps=400, every=400)[-1]
    values = {name: [last[f"{name}.{i + 1}"] for i in range(size)] for name, size in {"many": 48, "few": 3}.items()}
    assert len(set(values["many"])) > 40
    assert last["likelihood"] == pytest.approx(model.evaluate(values).log_likelihood, abs=1e-8)


def test_mrbayes_reads_a_row_of_any_length(load, mrbayes):
    rows = " ".join(f'"{taxon}" "{row * 25_001}" sequence' for taxon, row in zip("abcde", ["ACGT", "ACGA"] * 3))
    model = load(TREE + f't JC69 PhyloCTMC [ {rows} ] "x" seen')
    assert mrbayes(model.export("mrbayes"))[0]["LnL"] == pytest.approx(model.evaluate().log_likelihood, rel=1e-8)


def test_mrbayes_sums_up_a_run_on_taxa_named_as_its_commands(load, mrbayes, folder):
    rows = " ".join(f'"{name}" "ACGT" sequence' for name in ("End", "begin", "TREE", "trees", "translate", "end_2"))
    model = load(f'10 Exponential BranchLengths "t" ~  "t" v JC69 PhyloCTMC [ {rows} ] "x" seen')
    mrbayes(model.export("mrbayes"), "ngen=100 samplefreq=10", then="sump; sumt;")
    assert {"End_3", "begin_2", "TREE_2", "end_2"} <= set(
        re.findall(r"\w+", (folder / "model.nex.con.tre").read_text())
    )


def test_mrbayes_runs_from_starts_outside_its_ranges(load, mrbayes):
    model = load("""1 Exponential BranchLengths "(d:300,(b:1,e:1):1,(c:1,a:1):1);" newick "t" from
        1 Exponential 150 "shape" from  1 1 Beta 0.99999999 "p" from
        [ 1 1 1 1 ] Dirichlet [ 1e-12 1e-12 1e-12 1 ] "pi" from
        "t" v "p" v 1 "p" v - / "pi" v HKY "shape" v 4 DiscreteGamma PhyloCTMC DNA "x" seen""")
    trace = mrbayes(model.export("mrbayes"), "ngen=2000 samplefreq=1000")
    assert [trace[0][column] for column in ("TL", "alpha", "kappa", "pi(A)")] == pytest.approx(
        [106, 100, 999_999, 0.25]
    )
    assert len(trace) == 3
