"""`sample` as users meet it. Each mean is held to a closed form, within 4.5 of its own standard errors."""

import json
import math
import pickle
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import spforth
from spforth.inference.sample import tally
from spforth.phylo.formats import newick
from support.programs import EXAMPLES, column, error_of

QUICK = {"seed": 1, "chains": 2, "ess": 300}
NORMAL = '0 2 Normal "mu" ~ "mu" var 1 Normal "y" ~ [ 1.2 0.4 2.0 ] "y" observe '
FIVE = '[ "a" "b" "c" "d" "e" ] "taxa" with'
UNROOTED = '10 Exponential BranchLengths "tree" ~ "(a,b,c,d,e);" newick "tree" init '
DATA = """ "s" ~ [ "a" "AACGT" sequence "b" "AACTT" sequence "c" "CACTA" sequence "d" "GACTA" sequence
    "e" "GTCTA" sequence ] "s" observe """
RELAXED = (
    '1 Exponential "rate" ~ [ 2 2 2 2 ] Dirichlet "pi" ~ 1 Yule "tree" ~ '
    '"tree" var 1 0.5 UncorrelatedLognormal "clock" ~ '
    '"clock" var "rate" var StrictClock "pi" var F81 PhyloCTMC' + DATA
)
unfinished = pytest.mark.filterwarnings("ignore:(?s).*has not converged")


def sampled(source, **options):
    posterior = spforth.loads(source).sample(**QUICK | options)
    assert posterior.converged
    return posterior.as_dict()


def assert_mean(found, expected):
    assert found["mean"] == pytest.approx(expected, abs=4.5 * found["sd"] / math.sqrt(found["ess"]))


def assert_share(found, expected):
    assert found == pytest.approx(expected, abs=4.5 * math.sqrt(expected * (1 - expected) / QUICK["ess"]))


def clades(summary):
    return {"".join(clade["taxa"]): clade["probability"] for clade in summary["variables"]["tree"]["clades"]}


def test_a_normal_mean_and_its_marginal_likelihood():
    found = sampled(NORMAL + '"mu" var dup * "square" =', marginal=True)
    assert_mean(mu := found["variables"]["mu"], 3.6 / 3.25)
    assert_mean(found["variables"]["square"], (3.6 / 3.25) ** 2 + 1 / 3.25)
    assert mu["hpd"] == pytest.approx(stats.norm(3.6 / 3.25, 3.25**-0.5).interval(0.95), abs=0.25)
    exact, marginal = stats.multivariate_normal(cov=np.eye(3) + 4).logpdf([1.2, 0.4, 2]), found["logMarginalLikelihood"]
    assert marginal["mean"] == pytest.approx(exact, abs=4.5 * marginal["se"])
    assert marginal["se"] < 0.1


@pytest.mark.parametrize(
    ("source", "mean"),
    [
        ('0 1 Normal "x" ~ "x" var 1 GreaterThan "far" =', stats.truncnorm(1, np.inf).mean()),
        ('1 Exponential "b" ~ 0 "b" var Uniform "x" ~', 0.5),
        ('0 9 Uniform "x" ~ 0 "x" init "x" var negate Potential "tilt" =', stats.truncexpon(9).mean()),
        ('0.3 1 Gamma "x" ~', 0.3),
    ],
)
def test_constraints_supports_and_terms(source, mean):
    assert_mean(sampled(source)["variables"]["x"], mean)


def test_a_discrete_variable():
    source = '[ [ 0 0.7 ] [ 2 0.3 ] ] Prob "k" ~ "k" var 1 Normal "y" ~ 1.5 "y" observe'
    shares = {each["value"]: each["probability"] for each in sampled(source)["variables"]["k"]["outcomes"]}
    odds = 0.3 * stats.norm.pdf(0.5) / (0.7 * stats.norm.pdf(1.5))
    assert_share(shares[2], odds / (1 + odds))


@pytest.mark.parametrize(
    ("source", "length", "pair"),
    [(UNROOTED, 0.7, 1 / 5), (f'2 Yule {FIVE} "tree" ~', 2, 1 / 6), (f'1 Coalescent {FIVE} "tree" ~', 25 / 6, 1 / 6)],
)
def test_the_priors_of_trees(source, length, pair):
    found = sampled(source)
    assert_mean(found["variables"]["tree"]["length"], length)
    assert_share(clades(found)["bc"], pair)


@unfinished
def test_the_plain_path_and_the_engine_agree():
    source = UNROOTED + '"tree" var JC69 PhyloCTMC' + DATA
    plain, compiled = (
        spforth.loads(source).sample(backend=x, seed=1, chains=1, draws=300).as_dict() for x in ("numpy", "numba")
    )
    error = math.hypot(*(x["logLikelihood"]["sd"] / math.sqrt(x["logLikelihood"]["ess"]) for x in (plain, compiled)))
    assert plain["logLikelihood"]["mean"] == pytest.approx(compiled["logLikelihood"]["mean"], abs=4.5 * error)


def test_a_chain_of_symbols_keeps_its_prior_without_the_data():
    source = '[ [ "a" 0.9 ] [ "b" 0.1 ] ] Prob [ [ "a" "a" 1 ] [ "a" "b" 0.5 ] [ "b" "b" 0.5 ] ] CondProb '
    likeliest = sampled(source + 'MarkovChain 2 "dimension" with "x" ~', prior=True)["variables"]["x"]["outcomes"][0]
    assert likeliest["value"] == ["a", "a"]
    assert_share(likeliest["probability"], 0.9)


def test_monophyly_holds_from_a_start_that_breaks_it_and_binds_no_other_tree():
    other = UNROOTED.replace('"tree"', '"other"') + '"other" var [ "c" "d" ] Monophyly "n" = '
    found = clades(sampled(other + UNROOTED + '"tree" var [ "b" "e" ] Monophyly "m" ='))
    assert found["be"] == 1
    assert_share(found["cd"], 1 / 3)


@unfinished
@pytest.mark.parametrize(
    ("model", "children"),
    [("JC69 PhyloCTMC", 3), ('JC69 PhyloCTMC [ 0.7 0.1 0.1 0.1 ] "rootFrequencies" with', 2)],
)
def test_a_root_is_kept_only_if_the_model_sees_it(model, children):
    found = spforth.loads(f'10 Exponential BranchLengths "tree" ~ "tree" var {model} {DATA}').sample(draws=9, chains=1)
    assert len(newick.parse(found.as_dict()["variables"]["tree"]["newick"]).topology.children[-1]) == children


@unfinished
def test_what_is_fixed_stays_and_the_prior_ignores_the_data():
    tree = "((a:1,e:1):1,((b:1,c:1):0.5,d:1.5):0.5);"
    posterior = spforth.loads(RELAXED).sample(
        {"tree": tree}, fix_topology=True, fixed=["rate"], prior=True, draws=20, chains=1
    )
    assert clades(posterior.as_dict()) == {"ae": 1, "bc": 1, "bcd": 1}
    assert ("rate" in posterior.draws, posterior.draws["pi"].shape) == (False, (1, 20, 4))
    assert not posterior.draws["likelihood"].any()
    assert pickle.loads(pickle.dumps(posterior)).as_dict() == posterior.as_dict()


RUN = ["sample", "-e", RELAXED, "--seed", 3, "--chains", 2]


def contents(folder):
    return {path.name: path.read_text() for path in Path(folder).glob("chain*")}


def test_the_files_give_back_their_likelihoods_however_the_run_was_shared_or_cut(command, folder):
    done = command(*RUN, "--draws", 30, "-o", "whole")
    assert ("has not converged" in done.err, "converged  NO" in done.out) == (True, True)
    command(*RUN, "--seconds", 1e-3, "-o", "cut")
    command(*RUN, "--draws", 12, "-o", "cut", "--resume", "--jobs", 2)
    with Path("cut/chain1.log").open("a") as log:
        log.write("12\t-3")
    assert command(*RUN, "--draws", 30, "-o", "cut", "--resume").out == done.out
    assert contents("cut") == contents("whole")
    scored = command("eval", "-e", RELAXED, "--samples", "cut/chain?.log", "--each", "tree=cut/chain?.tree.trees")
    logged = [x for name in ("chain1.log", "chain2.log") for x in column(contents("cut")[name], "posterior")]
    assert (column(scored.out, "logPosterior"), "warning" in scored.err) == (pytest.approx(logged), False)
    summary = json.loads(Path("cut/summary.json").read_text())
    assert spforth.run('"cut/tree.nex" readTree').stack == [summary["variables"]["tree"]["newick"]]


def test_another_run_is_neither_resumed_nor_overwritten(command, folder):
    run = ["sample", "-e", NORMAL, "--draws", 9, "--chains", 1, "-o", "run"]
    command(*run)
    before = contents("run")
    assert "holds a run already" in command(*run).err
    for change in (["--set", "mu=3"], ["--prior"], ["--seed", 1 << 40]):
        assert "have changed" in command(*run, "--resume", *change).err
    assert contents("run") == before
    Path("run/chain1.log").write_text("state\n")
    assert "has been cut" in command(*run, "--resume").err


@unfinished
def test_a_long_run_keeps_a_bounded_number_of_draws(monkeypatch):
    monkeypatch.setattr(tally, "FEWEST_KEPT", 20)
    posterior = spforth.loads(NORMAL).sample(chains=1, ess=5, draws=99)
    assert (posterior.as_dict()["draws"], posterior.draws["mu"].shape) == (99, (1, 13))


def test_chains_on_different_peaks_do_not_converge():
    source = '0 1 Normal "x" ~ "x" var dup * 0.001 Normal "y" ~ 1 "y" observe'
    with pytest.warns(spforth.ModelWarning, match="x has an effective size of .. and an R-hat of 1.[3-9]"):
        assert not spforth.loads(source).sample(seed=1, chains=8, draws=100).converged


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ('0 1 Normal "x" ~ "x" var 1 Equals "e" =', "variable e cannot be sampled"),
        ('0 1 Normal "x" ~ 1 "x" observe', "nothing to sample"),
        ('"(a:1,b:1);" newick JC69 PhyloCTMC "s" ~', '"s" has no data'),
        ('0 1 Uniform "x" ~ "x" var 2 GreaterThan "far" =', 'the constraint "far" is broken'),
        ('[ [ "1" 1 ] ] Prob "d" ~ 1 Coalescent [ [ "a" 2 ] [ "b" "d" var ] ] "dates" with "t" ~', "must be a number"),
    ],
)
def test_refusal(source, message):
    assert message in error_of({}, spforth.loads(source).sample).message


@pytest.mark.skipif(not shutil.which("treeannotator2"), reason="needs BEAST 2")
def test_beasts_own_programs_read_the_files(command, folder):
    command("sample", EXAMPLES / "dated.sp", "--draws", 50, "--chains", 1, "--seed", 1, "-o", "run")
    summary = json.loads(Path("run/summary.json").read_text())
    jars = ":".join(map(str, Path("/usr/share/beast2-mcmc").glob("*.jar")))
    analyser = ["java", "-cp", jars, "beastfx.app.tools.LogAnalyser", "-b", "0", "run/chain1.log"]
    analysis = subprocess.run(analyser, capture_output=True, text=True).stdout
    means = dict(line.split()[:2] for line in analysis.splitlines() if len(line.split()) > 5)
    assert float(means["kappa"]) == pytest.approx(summary["variables"]["kappa"]["mean"], rel=1e-5)
    subprocess.run(
        ["treeannotator2", "-burnin", "0", "run/chain1.tree.trees", "best.tree"], check=True, capture_output=True
    )
    assert "rate_median" in Path("best.tree").read_text()
