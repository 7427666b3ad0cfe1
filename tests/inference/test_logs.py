"""The logs and trees of other programs' runs."""

import math
import shutil
import subprocess
from pathlib import Path

import pytest

import spforth
from spforth.phylo.formats import read_alignment
from spforth.phylo.formats.columns import members
from spforth.text.files import read_source
from support.programs import EXAMPLES, column, error_of, rows

TRACED = (
    '1 Exponential "rate" ~ [ 1 2 ] Dirichlet "w" ~ 0 1 Normal "other" ~ "rate" var Exponential "x" ~ 2 "x" observe'
)


def test_mrbayes_samples_give_back_its_likelihoods(command):
    samples = ["--samples", EXAMPLES / "primates.p", "--each", f"tree={EXAMPLES}/primates.t", "--burnin", "20%"]
    done = command("eval", EXAMPLES / "mrbayes.sp", *samples)
    trace = (EXAMPLES / "primates.p").read_text().partition("\n")[2]
    assert column(done.out, "item") == column(trace, "Gen")[2:]
    assert column(done.out, "logLikelihood") == pytest.approx(column(trace, "LnL")[2:], abs=0.05)
    assert "pi is read from pi(A), pi(C), pi(G), pi(T)" in done.err


@pytest.mark.parametrize(
    ("header", "arguments"),
    [
        ("# BEAST 2\nSample\trate\tw.1\tw.2\t", []),
        ("state\tRate\tw1\tw2", []),
        ("Iteration\trate\tw[1]\tw[2]", []),
        ("[ID: 1]\nGen\tm{all}\tpi(0){2}\tpi(1){2}", ["--column", "rate=m", "--column", "w=pi{2}"]),
    ],
)
def test_the_columns_of_each_programs_log(command, folder, header, arguments):
    Path("run.log").write_text(f"{header}\n0\t9\t0.5\t0.5\n10\t3.0E0\t0.2\t0.8\t\n20\tNaN\t0.2\t0.8\n30\t3\n")
    done = command("eval", "-e", TRACED, "--samples", "run.log", "--burnin", "1", *arguments)
    assert column(done.out, "logLikelihood") == [pytest.approx(math.log(3) - 6), None, None]
    assert column(done.out, "logPrior")[0] == pytest.approx(-3 + math.log(1.6) - math.log(2 * math.pi) / 2)
    assert "no column for other" in done.err
    assert ["not a number" in row["error"] or "2 cells" in row["error"] for row in rows(done.out)] == [
        False,
        True,
        True,
    ]


ALPHA = ["eval", "-e", '1 Exponential "alpha" ~']
TREED = ["eval", "-e", '1 Exponential "alpha" ~ 1 Exponential BranchLengths "tree" ~']


def write_log(name, cells, step=10, end="\n"):
    Path(name).write_text("state\talpha\n" + "\n".join(f"{step * i}\t{cell}" for i, cell in enumerate(cells)) + end)


def write_trees(name, states):
    trees = "".join(f"tree STATE_{state} = (a:{state},b:1);\n" for state in states)
    Path(name).write_text(f"#NEXUS\nbegin trees;\n{trees}end;\n")


@pytest.mark.parametrize(
    ("cells", "is_cut"),
    [
        ("1.000000e+00 6.250", True),
        ("1.000000e+00 6.250000e-0", True),
        ("1.000000e+00 6.250000e-", True),
        ("1.000000e+00 6.250000e-01", False),
        ("1.0 0.6234523452345234 0.7234523452345231 0.72", True),
        ("1.0 0.6234523452345234 0.7234523452345231 0.723452345234523", False),
        ("2.1E-4 3.11E-4 2.9E-4 2.5", True),
        ("0.500000 0.2512", True),
        ("1.25 0.5", False),
        ("1e-05 0.5", False),
        ("1.0 2", False),
    ],
)
def test_a_last_row_is_left_out_if_its_form_shows_a_cut(command, folder, cells, is_cut):
    write_log("run.log", cells := cells.split(), end="")
    done = command(*ALPHA, "--samples", "run.log")
    assert column(done.out, "logPrior") == [-float(cell) for cell in cells[: len(cells) - is_cut]]
    assert (done.status, f"run.log:{len(cells) + 1}:" in done.err) == (0, is_cut)


@pytest.mark.parametrize(
    ("rows", "kept"),
    [
        ("0\t0.02\t\n5\t1.31", [0.02]),
        ("0\t0.02\t\n5\t1.31\n", [0.02]),
        ("0\t0.02\t\r\n5\t1.31", [0.02]),
        ("0\t0.02\t\n5\t1.31\t", [0.02, 1.31]),
        ("0\t0.02\n5\t1.31", [0.02, 1.31]),
    ],
)
def test_a_last_row_needs_the_tab_that_ends_the_others(command, folder, rows, kept):
    Path("run.log").write_bytes(f"Sample\tsize\t\n{rows}".encode())
    done = command("eval", "-e", '1 Exponential "size" ~', "--samples", "run.log")
    assert column(done.out, "logPrior") == [-size for size in kept]
    assert ("run.log:3:" in done.err) == (len(kept) == 1)


@pytest.mark.parametrize("logs", [["a.log", "b.log"], ["?.log"], ["joined"]])
def test_each_run_has_its_own_columns_and_burnin(command, folder, logs):
    write_log("a.log", [9, 1])
    Path("b.log").write_text("state\tother\talpha\n0\t0\t9\n10\t0\t9\n20\t0\t2\n30\t0\t3\n")
    Path("joined").write_text(Path("a.log").read_text() + Path("b.log").read_text())
    done = command(*ALPHA, "--burnin", "50%", *(f"--samples={log}" for log in logs))
    assert column(done.out, "logPrior") == [-1, -2, -3]


def test_runs_must_have_the_same_variables(folder):
    write_log("a.log", [1])
    Path("b.log").write_text("state\talpha\tbeta\n0\t1\t1\n")
    model = spforth.loads('1 Exponential "alpha" ~ 1 Exponential "beta" ~')
    assert "only some of the runs have a column for beta" in error_of({}, model.batch, samples="*.log").message


def test_samples_and_trees_pair_up_by_run_and_state(command, folder):
    write_log("1.log", [1, 2, 3, 4, 5])
    write_log("2.log", [6, 7, 8], step=20)
    write_trees("1.trees", [0, 20, 40])
    write_trees("2.trees", [0, 10, 20, 30, 40])
    arguments = [*TREED, "--samples", "*.log", "--each", "tree=*.trees", "--burnin", "1", "-o", "out.tsv", "--resume"]
    for _ in range(2):
        assert "warning" not in command(*arguments).err
        text = Path("out.tsv").read_text()
        assert column(text, "logPrior") == [-3 - 21, -5 - 41, -7 - 21, -8 - 41]
        Path("out.tsv").write_text("".join(text.splitlines(keepends=True)[:4]))


@pytest.mark.parametrize(
    ("states", "message"),
    [([0, 10], "only 2 states in common"), ([5, 15], "no state in common"), ([0, 10, 0], "numbers of runs differ")],
)
def test_states_that_do_not_match_are_reported(command, folder, states, message):
    write_log("run.log", [1, 2, 3, 4])
    write_trees("run.trees", states)
    assert message in command(*TREED, "--samples", "run.log", "--each", "tree=run.trees").err


def test_a_table_of_trees(command, folder):
    write_log("run.log", [1, 2, 3])
    Path("run.trees").write_text("Iteration\tPrior\tpsi\n0\t-1\t(a[&index=1]:1,b:1):0;\n20\t-1\t(a:2,b:2);\n")
    done = command(*TREED, "--samples", "run.log", "--each", "tree=run.trees")
    assert column(done.out, "logPrior") == [-3, -7]
    Path("two.trees").write_text("Iteration\tone\ttwo\n0\t(a:1,b:1);\t(a:2,b:2);\n")
    assert "several trees" in error_of('"two.trees" readTree').message


@pytest.mark.parametrize(
    ("header", "order"),
    [
        ("x(T) x(C) x(A) x(G)", "x(A) x(C) x(G) x(T)"),
        ("x.U x.C x.A x.G x.sum", "x.A x.C x.G x.U"),
        ("xTC xTA xTG xCA xCG xAG", "xCA xAG xTA xCG xTC xTG"),
        (
            "x(G<->T) x(A<->C) x(A<->G) x(A<->T) x(C<->G) x(C<->T)",
            "x(A<->C) x(A<->G) x(A<->T) x(C<->G) x(C<->T) x(G<->T)",
        ),
        ("x(TTT) x(TTC) x(AAA) x(CAT)", "x(AAA) x(CAT) x(TTC) x(TTT)"),
        ("x(Ala) x(Cys) x(Asp) x(Arg)", "x(Ala) x(Arg) x(Asp) x(Cys)"),
        ("x[A] x[C] x[D] x[R] x[G]", "x[A] x[R] x[D] x[C] x[G]"),
        ("x(1) x(0) x(10) x(2)", "x(0) x(1) x(2) x(10)"),
        ("x(wet) x(dry) xa", "x(wet) x(dry)"),
    ],
)
def test_columns_are_put_in_the_order_of_their_states(header, order):
    assert [header.split()[index] for index in members(header.split(), "x")] == order.split()


@pytest.mark.parametrize("option", [["--burnin", "1", "--burnin=2"], ["-o", "a", "--output", "b"], ["-e", "1"]])
def test_no_option_drops_a_repeated_value(command, folder, option):
    done = command(*ALPHA, *option)
    assert (done.status, "is given twice" in done.err) == (2, True)


PAIR = '1 Yule "tree" ~ %s "s" ~ [ "a" "AAAA" sequence "b" "AAAC" sequence ] "s" observe'
PLAIN = '"tree" var JC69 PhyloCTMC'
CLOCKED = '"tree" var 1 UncorrelatedExponential "clock" ~ "clock" var JC69 PhyloCTMC'
ANNOTATED = [
    "(a[&rate=0.1]:2,b[&rate=0.05]:2);",
    "(a:2[&B IgrBrlens 0.2],b:2[&B IgrBrlens 0.1]);",
    "(a[&index=1,branch_rates=0.1]:2,b[&index=2,branch_rates=0.05]:2)[&index=3]:0;",
]


@pytest.mark.parametrize("tree", ANNOTATED)
@pytest.mark.parametrize("option", ["--tree", "--each", "--set"])
@pytest.mark.parametrize("model", [CLOCKED, PLAIN + ' "tree" var annotatedRates "branchRates" with', PLAIN])
def test_a_trees_rates_are_used_or_warned_of(command, folder, tree, option, model):
    Path("t.nwk").write_text(tree)
    done = command("eval", "-e", PAIR % model, option, f"tree={tree if option == '--set' else 't.nwk'}")
    change = 0.25 - 0.25 * math.exp(-4 / 3 * (4 if model == PLAIN else 0.3))
    assert f"{3 * math.log((1 - 3 * change) / 4) + math.log(change / 4):.6f}"[:-1] in done.out
    assert done.err.count("warning") == done.err.count("does not use") == (model == PLAIN)


@pytest.mark.parametrize(
    ("model", "tree", "message"),
    [
        (CLOCKED.replace("JC69", "2 StrictClock JC69"), ANNOTATED[0], "multiplies them again"),
        (CLOCKED, "(a[&rate=0.1]:2,b:2);", "the branch to b has no rate"),
        (CLOCKED, "(a[&rate=0.1]:2,b[&rate=NaN]:2);", "which is no rate"),
        (PLAIN + ' "tree" var annotatedRates "r" "key" with "branchRates" with', ANNOTATED[0], "it has rate"),
    ],
)
def test_rates_that_cannot_be_right(command, model, tree, message):
    assert message in command("eval", "-e", PAIR % model, "--set", f"tree={tree}").err


RELAXED = f"""1 Yule "tree" ~ 1 Exponential "kappa" ~ "tree" var 1 0.5 UncorrelatedLognormal "kappa" var K80 PhyloCTMC
    "s" ~ "{EXAMPLES}/primates.nex" readAlignment "s" observe"""
BEAST = """<beast version="2.7" namespace="beast.base.core:beast.base.inference:beast.base.inference.operator
  :beast.base.evolution.alignment:beast.base.evolution.tree:beast.base.evolution.tree.coalescent:beast.base.evolution
  :beast.base.evolution.likelihood:beast.base.evolution.sitemodel:beast.base.evolution.substitutionmodel
  :beast.base.evolution.operator:beast.base.evolution.branchratemodel:beast.base.inference.distribution">
<data id="data">%s</data>
<run spec="MCMC" chainLength="2000"><state>
  <stateNode id="tree" spec="ClusterTree" clusterType="upgma" taxa="@data"/>
  <stateNode id="kappa" spec="parameter.RealParameter" value="3" lower="0"/>
  <stateNode id="classes" spec="parameter.IntegerParameter" dimension="22" value="1"/></state>
<distribution id="likelihood" spec="TreeLikelihood" data="@data" tree="@tree" useAmbiguities="true">
  <siteModel spec="SiteModel"><substModel spec="HKY" kappa="@kappa">
    <frequencies spec="Frequencies" frequencies="0.25 0.25 0.25 0.25"/></substModel></siteModel>
  <branchRateModel id="clock" spec="UCRelaxedClockModel" tree="@tree" rateCategories="@classes" clock.rate="0.8">
    <distr spec="LogNormalDistributionModel" M="1" S="0.5" meanInRealSpace="true"/></branchRateModel></distribution>
<operator spec="ScaleOperator" parameter="@kappa" weight="1"/>
<operator spec="UniformOperator" parameter="@classes" weight="3"/>
<operator spec="SubtreeSlide" tree="@tree" size="0.05" weight="3"/>
<logger fileName="run.log" logEvery="100"><log idref="likelihood"/><log idref="kappa"/></logger>
<logger fileName="run.trees" logEvery="200" mode="tree">
  <log spec="TreeWithMetaDataLogger" tree="@tree" branchratemodel="@clock"/></logger></run></beast>"""


@pytest.mark.skipif(not shutil.which("beast2-mcmc"), reason="needs BEAST 2")
def test_a_relaxed_clock_run_of_beast_gives_back_its_likelihoods(command, folder):
    data = read_alignment(read_source(EXAMPLES / "primates.nex"))
    sequences = (f'<sequence taxon="{n}" value="{row.tobytes().decode()}"/>' for n, row in zip(data.names, data.cells))
    Path("run.xml").write_text(BEAST.replace("\n  :", ":") % "".join(sequences))
    subprocess.run(["beast2-mcmc", "-seed", "1", "-java", "run.xml"], check=True, capture_output=True)
    done = command("eval", "-e", RELAXED, "--samples", "run.log", "--each", "tree=run.trees")
    logged = "".join(line for line in Path("run.log").read_text().splitlines(True) if not line.startswith("#"))
    assert column(done.out, "logLikelihood") == pytest.approx(column(logged, "likelihood")[::2], abs=1e-6)
    assert "warning" not in done.err


@pytest.mark.skipif(not shutil.which("mb"), reason="needs MrBayes")
@pytest.mark.parametrize("clock", ["igr", "tk02"])
def test_a_relaxed_clock_run_of_mrbayes_gives_back_its_likelihoods(command, folder, clock):
    shutil.copy(EXAMPLES / "primates.nex", "data.nex")
    Path("run.nex").write_text(f"""#NEXUS\nbegin mrbayes; set autoclose=yes seed=1 swapseed=1; execute data.nex;
        lset nst=2; prset statefreqpr=fixed(equal) brlenspr=clock:uniform clockvarpr={clock} clockratepr=fixed(0.5);
        mcmc ngen=2000 nruns=2 nchains=1 samplefreq=200 filename=run; end;""")
    subprocess.run(["mb", "run.nex"], check=True, capture_output=True, stdin=subprocess.DEVNULL)
    done = command("eval", "-e", RELAXED, "--samples", "run.run?.p", "--each", "tree=run.run?.t", "--burnin", "1")
    logged = [column(Path(f"run.run{run}.p").read_text().partition("\n")[2], "LnL")[1:] for run in (1, 2)]
    assert column(done.out, "logLikelihood") == pytest.approx(logged[0] + logged[1], abs=0.05)
    assert "warning" not in done.err
