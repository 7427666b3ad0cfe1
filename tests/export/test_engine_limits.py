"""What BEAST 2 and MrBayes lose is a warning, and what they cannot say a refusal."""

import re
from xml.etree import ElementTree

import pytest

import spforth
from support.programs import EXAMPLES

WORDS = """
: FOUR [ "A" "ACG" sequence "B" "ACT" sequence "C" "AGT" sequence "D" "CGT" sequence ] ;
: STATES [ "A" "01" sequence "B" "12" sequence "C" "20" sequence "D" "00" sequence ] ;
: ON PhyloCTMC "x" ~ FOUR "x" observe ;  : ROOTED "((A:1,B:1):1,(C:1,D:1):1);" newick ;
: FREE rate drop 1 Exponential BranchLengths "t" ~ "t" var ;  : GAMMA rate 4 DiscreteGamma ;
: ODDS "p" ~ "p" var 1 "p" var - / ;  : CODONS 61 range { drop 1 } each normalize ;
: PEPTIDES [ "A" "ML" sequence "B" "MI" sequence "C" "FL" sequence "D" "EL" sequence ] ;
: AGAIN PhyloCTMC "y" ~ FOUR "y" observe ;
: CODON_MODEL 61 range { drop 1 } each Dirichlet "pi" ~ ROOTED rate "pi" var GY94 ON ;
"""
REFUSALS = [
    ("beast", "FREE JC69 ON", "t", "no BranchLengths"),
    ("beast", '1 0.5 0.1 FossilBirthDeath "t" ~', "t", "FossilBirthDeath"),
    ("beast", '1 Coalescent [ [ "A" 5 ] [ "B" "[4:6]" ] ] "dates" with "t" ~', "t", "may make B the youngest"),
    ("beast", '1 Coalescent [ [ "A" 5 ] [ "B" rate ] ] "dates" with "t" ~', "t", '"rate" may make B the youngest'),
    ("beast", '1 Coalescent [ [ "A" 5 ] [ "B" rate negate ] ] "dates" with "t" ~', "t", "computed from a variable"),
    ("beast", '1 Coalescent [ [ "A" rate ] [ "B" rate ] ] "dates" with "t" ~', "t", "dates several tips"),
    ("beast", '[ 1 rate ] 2 Skygrid "t" ~ ROOTED "t" init', "t", "Skygrid"),
    ("beast", 'rate 1 0.5 [ ] BirthDeathSkyline "t" ~ ROOTED "t" init', "t", "BirthDeathSkyline"),
    ("mrbayes", '[ 1 2 ] 2 Skygrid "t" ~ ROOTED "t" init', "t", "Skygrid"),
    ("mrbayes", '1 1 0.5 [ ] BirthDeathSkyline "t" ~ ROOTED "t" init', "t", "BirthDeathSkyline"),
    ("mrbayes", '0 1 Normal 1 RandomWalk 2 "dimension" with "w" ~', "w", "RandomWalk"),
    ("beast", "YULE [ JC69 2 K80 ] [ 0.5 0.5 ] SiteClasses ON", "x", "SiteClasses"),
    ("beast", 'YULE JC69 PhyloCTMC "A" 2 1 branches "branchRates" with "x" ~', "x", "branches"),
    ("beast", "ROOTED rate Pagel JC69 ON", "x", "Pagel"),
    ("beast", 'rate Potential "p" =', "p", "Potential"),
    ("beast", 'rate 1 Equals "e" =', "e", "Equals"),
    ("beast", 'rate abs "a" =  "a" var Exponential "y" ~', "a", "abs"),
    ("beast", 'rate 2 * Yule "t" ~ ROOTED "t" init', "t", "nothing computed"),
    ("beast", 'rate 0.1 BirthDeath "t" ~ ROOTED "t" init', "t", "two random rates"),
    ("beast", "YULE JC69 [ 1 rate ] [ 0.5 0.5 ] FreeRates ON", "x", "FreeRates"),
    ("beast", "YULE 2 [ 1 1 1 rate ] normalize HKY ON", "x", "frequencies"),
    ("beast", "YULE [ [ 0 1 0 0 ] [ 0 0 1 0 ] [ 0 0 0 1 ] [ 1 0 0 0 ] ] RateMatrix ON", "x", "complex"),
    ("beast", "YULE [ [ 0 rate 1 1 ] [ 1 0 1 1 ] [ 1 1 0 1 ] [ 1 1 1 0 ] ] RateMatrix ON", "x", "symmetric"),
    ("beast", 'YULE dup [ "A" "B" ] MRCA NodeAge K80 ON', "x", "age of a clade"),
    ("mrbayes", "YULE JC69 ON", "t", "Yule"),
    ("mrbayes", "FREE JC69 ON", "rate", "no parameter"),
    ("mrbayes", "FREE JC69 GAMMA EVOLVE", "t", "at least 4 taxa"),
    ("mrbayes", '0 1 LogNormal "k" ~ FREE "k" var K80 ON', "k", "not LogNormal"),
    ("mrbayes", 'rate Exponential "a" ~ FREE JC69 "a" var 4 DiscreteGamma ON', "a", "constants"),
    ("mrbayes", "FREE JC69 rate 2 * 4 DiscreteGamma ON", "x", "no arithmetic"),
    ("mrbayes", "FREE rate StrictClock JC69 ON", "x", "share of the changes"),
    ("mrbayes", 'FREE JC69 GAMMA ON ROOTED JC69 PhyloCTMC "y" ~ FOUR "y" observe', "y", "same tree"),
    ("mrbayes", 'FREE 4 Mk GAMMA PhyloCTMC "x" ~ STATES "x" observe', "x", "shows 3 of 4"),
    ("mrbayes", "FREE 2 3 Beta ODDS CODONS GY94 ON", "p", "1 1 Beta"),
    ("mrbayes", 'FREE JC69 GAMMA PhyloCTMC EVEN "rootFrequencies" with "x" ~', "x", "rootFrequencies"),
    ("mrbayes", "FREE JC69 1e-6 4 DiscreteGamma ON", "x", "between 1e-05 and 100"),
    ("mrbayes", "FREE 2e4 1 Beta ODDS K80 ON", "p", "between 0.0001 and 10000"),
    ("mrbayes", '[ 1e-5 1 1 1 1 1 ] Dirichlet "r" ~ FREE "r" var EVEN GTR ON', "r", "between 0.0001 and 10000"),
    ("mrbayes", "FREE 2000 CODONS GY94 ON", "x", "between 0 and 1000"),
    ("mrbayes", 'FREE JC69 GAMMA ON rate 1 LessThan "c" =', "c", "LessThan"),
]
LOSSES = [
    ("beast", 'YULE JC69 GAMMA true "medians" with ON', None),
    ("beast", "YULE JC69 GAMMA ON", "medians"),
    ("beast", 'YULE JC69 PhyloCTMC EVEN "rootFrequencies" with "x" ~ FOUR "x" observe', "BEAGLE"),
    ("beast", '9 Exponential "d" ~ rate "d" var BirthDeath "t" ~ ROOTED "t" init', "kept below"),
    ("beast", '1 1 Beta "p" ~ 0 "p" init YULE JC69 "p" var InvariantSites ON', "starts from 0.5"),
    ("beast", 'rate abs "a" =', "left out"),
    ("beast", '0 1 Normal "a b" ~', "written as a_b"),
    ("beast", 'rate 9 GreaterThan "c" =', "unable to start"),
    ("beast", 'YULE JC69 ON "((A,B),(C,D));" newick "t" init', "other lengths"),
    ("beast", 'YULE JC69 ON "t" var [ "A" "D" ] Monophyly "c" =', "another tree"),
    ("beast", 'rate rate Gamma "g" ~', None),
    ("beast", '2000 2 Beta "p" ~ 0.1 "p" init', "Dirichlet"),
    ("beast", '1 1 Beta "p" ~ 1 "p" init', "starts from 0.5"),
    ("beast", '[ 1 1 ] Dirichlet "p" ~ [ 0 1 ] "p" init', "starts from [0.5 0.5]"),
    ("beast", '1 rate Beta "p" ~ 0 "p" observe', "unable to start"),
    ("beast", '1 0.05 Beta "p" ~', "loses 15.9%"),  # (2 ** -53) ** 0.05
    ("beast", '[ 0.1 1 ] Dirichlet "p" ~', "loses 6.3%"),  # 1e-12 ** 0.1
    ("beast", '1 Exponential 2 "dimension" with "v" ~ 1 Exponential "v.1" ~', "shares a name"),
    ("beast", 'CODON_MODEL "pi" var 3 vectorElement "third" =', "seconds a step"),
    ("beast", 'CODON_MODEL "pi" var 2 scale "twice" =', "twice_1"),
    ("mrbayes", "FREE JC69 GAMMA ON", None),
    ("mrbayes", '0.01 Exponential BranchLengths "t" ~ "t" var JC69 GAMMA ON', "loses 36.8%"),  # exp(-1)
    ("mrbayes", '0.02 Exponential BranchLengths "t" ~ "t" var 0.1 StrictClock JC69 GAMMA ON', "multiplied by 0.1"),
    ("mrbayes", 'FREE JC69 GAMMA ON 0.02 Exponential "a" ~ "t" var JC69 "a" var 4 DiscreteGamma AGAIN', "loses 13.5%"),
    ("mrbayes", "FREE 0.2 1 Beta ODDS K80 GAMMA ON", "loses 6.3%"),  # 1e-6 ** 0.2
    ("mrbayes", 'FREE JC69 GAMMA ON 150 "rate" init', "starts from 100"),
    ("mrbayes", 'FREE JC69 GAMMA ON "(A:101,B:1,(C:1,D:1):1);" newick "t" init', "cut to 100, for its start"),
    ("mrbayes", '"(A:101,B:1,(C:1,D:1):1);" newick JC69 GAMMA ON', "its likelihood differs"),
    ("mrbayes", 'FREE "sparse.dat" readRateMatrix GAMMA PhyloCTMC "x" ~ PEPTIDES "x" observe', "no rate below"),
    ("mrbayes", 'FREE JC69 GAMMA true "medians" with ON', "means"),
    ("mrbayes", 'FREE JC69 GAMMA ON ROOTED "t" init', "loses one branch"),
    ("mrbayes", 'FREE JC69 GAMMA ON "(A:1,B:1,C:1,D:1);" newick "t" init', "binary"),
    ("mrbayes", "FREE 2 StrictClock JC69 GAMMA ON", "multiplied by 2"),
    ("mrbayes", 'FREE JC69 GAMMA ON rate log "l" =', "left out"),
    ("mrbayes", 'FREE 3 Mk GAMMA PhyloCTMC "variable" "ascertainment" with "x" ~ STATES "x" observe', "two states"),
    (
        "mrbayes",
        'FREE JC69 GAMMA ON "(A:1,B:1,(C:1,D:1):1);" newick "t" init "t" var [ "A" "D" ] Monophyly "c" =',
        "another tree",
    ),
]


@pytest.mark.parametrize(("format", "program", "variable", "reason"), REFUSALS)
def test_a_refusal(format, program, variable, reason, exported):
    with pytest.raises(spforth.Error, match=f'cannot export "{variable}" to .*{reason}') as caught:
        exported(WORDS + program, format)
    assert caught.value.line


@pytest.mark.parametrize(("format", "program", "loss"), LOSSES)
def test_a_loss(format, program, loss, exported):
    _, warned = exported(WORDS + program, format)
    assert [loss in message for message in warned] == [True] * bool(loss), warned


@pytest.mark.parametrize(
    "program",
    [
        '500 2 Gamma "g" ~',
        '1 400 Uniform "a" ~ 50 "a" init "a" var 1 Gamma "g" ~',
        '1 rate / 1 Gamma "g" ~',
        'rate rate Gamma "g" ~ [ 0.99 1 1.01 ] "g" observe',
        '2 rate Gamma "g" ~ 5000 "g" observe',
    ],
    ids=["a large shape", "a random one", "a computed one", "data that call for one", "a start in the tail"],
)
def test_a_gamma_that_beast_would_fail_at_is_written_in_logarithms(program, exported):
    result, (warning,) = exported(program, "beast")
    assert "InverseGamma" in warning
    assert re.findall(r'spec="(\w*Gamma)"', result.content) == ["InverseGamma"]


def test_a_refusal_names_the_formats_that_can_say_it_and_writes_nothing(command, folder):
    done = command("export", EXAMPLES / "dated.sp", "-o", "dated.nex")
    assert done.status == 1
    assert re.search(r'dated.sp:9:.*"tree" to MrBayes(?s:.*)can be exported with --beast', done.err)
    assert "--beast has LogNormal" in command("export", EXAMPLES / "wasps.sp", "--mrbayes").err
    assert list(folder.iterdir()) == []


@pytest.mark.parametrize(("example", "format", "file"), [("dated", "beast", "a.xml"), ("mrbayes", "mrbayes", "a.nex")])
def test_the_flag_the_extension_and_python_agree(example, format, file, command, folder):
    path = EXAMPLES / f"{example}.sp"
    assert command("export", path, "-o", file) == (0, "", "")
    assert (
        (folder / file).read_text() == command("export", path, f"--{format}").out == spforth.load(path).export(format)
    )


def test_an_input_that_may_leave_its_range_is_kept_in_it(exported):
    result, _ = exported('1 1 Normal "n" ~  "n" var Exponential "y" ~  rate Exponential "z" ~', "beast")
    guards = [part for part in ElementTree.fromstring(result.content).iter() if part.get("id", "").endswith(".range")]
    assert [(guard.get("x"), guard[0].get("lower")) for guard in guards] == [("@n", "0")]


@pytest.mark.parametrize("format", ["beast", "mrbayes"])
def test_a_start_that_cannot_be_computed_is_an_error(format, exported):
    with pytest.raises(spforth.Error, match="K80 needs a PositiveReal"):
        exported(WORDS + '-1 "rate" init ROOTED rate K80 ON', format)


def test_beast_takes_no_item_from_a_vector_of_rates_for_the_sites(exported):
    """That would take the cube of their number in steps, for each site."""
    result, _ = exported('2 2 Gamma 6 "dimension" with "r" ~ TREE JC69 "r" var EVOLVE', "beast")
    clocks = ElementTree.fromstring(result.content).iter("branchRateModel")
    assert [clock.get("clock.rate") for clock in clocks] == [f"@r.{site}" for site in range(1, 7)]
    assert "RPNcalculator" not in result.content


def _partitions(count, in_a_group):
    """No two groups have the same prior."""
    shapes = (f'{1 + group} Exponential "a{group}" ~' for group in range(1, count // in_a_group))
    names = ["rate", *(f"a{group}" for group in range(1, count // in_a_group))]
    parts = (
        f'"t" var JC69 "{names[i // in_a_group]}" var 2 DiscreteGamma PhyloCTMC "x{i}" ~ FOUR "x{i}" observe'
        for i in range(count)
    )
    return " ".join([WORDS, "FREE drop", *shapes, *parts])


def test_mrbayes_gets_as_few_commands_for_many_partitions_as_for_two(exported):
    texts = [exported(_partitions(count, 1), "mrbayes")[0].content for count in (2, 30)]
    for text in texts:
        assert re.findall(r"\b(?:lset|prset|link|unlink)(?= \w+=)", text) == ["lset", "prset", "unlink", "prset"]


def test_links_that_mrbayes_is_slow_to_read_are_a_warning(exported):
    _, warned = exported(_partitions(250, 2), "mrbayes")
    assert any("125 groups of linked partitions" in message for message in warned)


def test_a_long_or_doubling_formula_stays_small(exported):
    result, _ = exported('rate 3000 0 do dup + 2 / loop Exponential "y" ~', "beast")
    assert len(result.content) < 1_000_000
