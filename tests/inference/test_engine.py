"""The engine for trees, held to the evaluator."""

import os

import numpy as np
import pytest

import spforth
from spforth.inference.sample.chain import Segment
from spforth.inference.sample.tours import Tours
from spforth.kernels.engine import LIKELIHOODS, NUMPY
from spforth.kernels.trees.scope import restart
from spforth.model.evaluation import Evaluator
from support.chains import runner_of
from support.programs import EXAMPLES, column
from support.random_models import EPIDEMICS, RandomModel

pytestmark = pytest.mark.filterwarnings("ignore::spforth.ModelWarning")
FUZZ = int(os.environ.get("SPFORTH_FUZZ", "1"))


def assert_caches_are_fresh(runner, rounds=6):
    """After moves of every kind, each term is what it is from nothing, and their sums are the evaluator's."""
    at, engine = runner.at, runner.at.engine
    runner(Segment(runner.new_chain(1, 0), 2))
    tours = next(move for move in runner.moves if isinstance(move, Tours))
    for _ in range(rounds):
        with np.errstate(all="ignore"):
            for move in runner.moves[:-1]:
                move.make(at)
            engine.set_out(at.rng)
            tours.run(at, 1.0, 1)
            cached = [term.log_density for term in engine.whole.terms]
            restart(engine.whole)
            assert cached == pytest.approx([term.log_density for term in engine.whole.terms], abs=1e-7)
            at.adopt(0.0)
        fresh = Evaluator(engine.graph).evaluate(at.evaluator.given, NUMPY)
        assert at.totals() == pytest.approx(fresh.totals(), abs=1e-6)


@pytest.mark.parametrize("seed", range(40 * FUZZ))
def test_a_random_models_caches_are_fresh(seed):
    made = RandomModel(seed)
    print(made.source)
    assert_caches_are_fresh(runner_of(made.model, keeps_topology=seed % 4 == 0, likelihood=LIKELIHOODS[seed % 3]))


@pytest.mark.parametrize("seed", range(6 * FUZZ))
def test_a_random_epidemics_caches_are_fresh(seed):
    made = RandomModel(seed, EPIDEMICS)
    print(made.source)
    assert_caches_are_fresh(runner_of(made.model, keeps_topology=seed % 4 == 0))


@pytest.mark.parametrize("seed", range(500, 500 + 12 * FUZZ))
def test_a_random_models_saved_draws_have_their_logged_densities(seed, command, folder, monkeypatch):
    monkeypatch.setattr("spforth.inference.sample.chain.WARM_UPS", {np.inf: 4})
    monkeypatch.setattr("spforth.inference.sample.chain.MOST_WARM_UP", 4)
    source = RandomModel(seed).source
    done = command("sample", "-e", source, "--draws", 8, "--chains", 1, "--seed", seed, "-o", "run")
    assert "may be wrong: the last" not in done.err, source
    scored = command("eval", "-e", source, "--samples", "run/chain1.log", "--each", "tree=run/chain1.tree.trees")
    log = (folder / "run/chain1.log").read_text()
    assert column(scored.out, "logLikelihood") == pytest.approx(column(log, "likelihood"), abs=1e-6), source
    assert column(scored.out, "logPrior") == pytest.approx(column(log, "prior"), abs=1e-6), source


def on(data, model, prior="5 Exponential BranchLengths"):
    return f"""(&include selection.sp) "{EXAMPLES}/{data}" readAlignment constant data {prior} "t" ~ : tree "t" var ;
        {model} "s" ~ data "s" observe """


def many_tips():
    rows = np.random.default_rng(0).choice(list("ACGT-"), (700, 9))
    sequences = " ".join(f'"t{tip}" "{"".join(row)}" sequence' for tip, row in enumerate(rows))
    return f'2 Exponential BranchLengths "t" ~ "t" var JC69 PhyloCTMC "s" ~ [ {sequences} ] "s" observe'


APES = '[ "Homo_sapiens" "Pan" "Gorilla" ]'
WALK = '1 Exponential "sd" ~ 0 1 Normal "sd" var RandomWalk 20 "dimension" with "x" ~ "x" var { exp } each'
SKYGRID = f'{WALK} 2 5 Gamma "cutoff" ~ "cutoff" var Skygrid'
EPIDEMIC = f'{WALK} 9 2 2 Beta "p" ~ "p" var 19 range {{ 1 + 50 / }} each BirthDeathSkyline'
REAL = {
    "partitions": on("primates.nex", 'data tree "p" \' GTR+I+G byCodonPosition tree JC69 PhyloCTMC', "2 Yule"),
    "proteins": on("protein.fasta", "tree LG 0.5 4 DiscreteGamma PhyloCTMC", "-2 1 LogNormal BranchLengths"),
    "classes of codons": on("codons.fasta", 'tree data "m" M2a PhyloCTMC'),
    "variable characters": on(
        "morphology.fasta", 'tree 2 Mk 1 2 DiscreteGamma PhyloCTMC "variable" "ascertainment" with'
    ),
    "a clade's own matrix, and calibrations": "(&include dating.sp) "
    + on("primates.nex", f'tree 1e-4 StrictClock {APES} 9 K80 JC69 branches true "clade" with PhyloCTMC', "2 Yule")
    + 'tree [ "Pan" "Pongo" ] 0.1 0 1 LogNormal "f" calibrate tree [ "Pan" "M_mulatta" ] Monophyly "m" =',
    "a relaxed clock": (EXAMPLES / "dated.sp").read_text().replace('"dated.', f'"{EXAMPLES}/dated.'),
    "a skygrid": on("primates.nex", "tree JC69 PhyloCTMC", SKYGRID),
    "an epidemic": on("primates.nex", "tree JC69 PhyloCTMC", EPIDEMIC),
    "rescaling": many_tips(),
}


@pytest.mark.parametrize("name", REAL)
def test_a_real_model_is_lowered_whole_and_its_caches_are_fresh(name):
    runner = runner_of(spforth.loads(REAL[name]))
    assert not runner.unlowered
    assert_caches_are_fresh(runner, rounds=2)
