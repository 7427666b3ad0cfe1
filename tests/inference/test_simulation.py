"""Draws against theory. Seeds are fixed, and a sound sampler would fail a comparison once in ten thousand."""

import itertools
import json
import math
from collections import Counter

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import spforth
from spforth.model import types
from spforth.model.catalogue import CATALOGUE
from spforth.model.distribution import Template
from spforth.phylo.formats import newick
from support import components, pruning, rows
from support.components import CTMC, DATED, HKY, ON_TREE, ONLY_VARIABLE, PI, SERIAL
from support.programs import EXAMPLES, error_of
from support.pruning import vector

RARE = 1e-4
MANY = '20000 "dimension" with'
TAXA = '[ "A" "B" "C" "D" ] "taxa" with'
PATTERNS = list(itertools.product("ACGT", repeat=3))
VARIES = np.array([len(set(pattern)) > 1 for pattern in PATTERNS])


def simulated(program, seed=1, **options):
    return spforth.loads(program, **options).simulate(seed=seed)


def drawn(source):
    return simulated(f'{source} "x" ~')["x"]


def draws(source, count, start=None):
    """Straight from the distribution, which is quicker than as many simulations."""
    distribution = spforth.loads(f'{source} "x" ~')._graph["x"].definition.value
    rng, template = np.random.default_rng(1), Template(start and newick.parse(start))
    with np.errstate(all="ignore"):
        return [distribution.draw(rng, template) for _ in range(count)]


def assert_follows(numbers, cdf):
    assert stats.kstest(numbers, cdf).pvalue > RARE


def assert_frequencies(outcomes, weights):
    """A chi-squared test, with the rare outcomes pooled."""
    seen = Counter(outcomes)
    assert all(weights[outcome] > 0 for outcome in seen)
    table = np.array([(seen[outcome], weight) for outcome, weight in weights.items() if weight > 0], dtype=float)
    table[:, 1] *= seen.total() / table[:, 1].sum()
    rare = table[:, 1] < 5
    table = np.vstack([table[~rare], table[rare].sum(axis=0)]) if rare.any() else table
    assert stats.chisquare(*table.T).pvalue > RARE


def written(value):
    if isinstance(value, str):
        return f'"{value}" newick'
    if isinstance(value, dict):
        rows = [f'"{k}" "{x}" sequence' if isinstance(x, str) else f'[ "{k}" {x} ]' for k, x in value.items()]
        return f"[ {' '.join(rows)} ]"
    if isinstance(value, list) and isinstance(value[0], str):
        return json.dumps(value).replace(",", "")
    return vector(value) if isinstance(value, list) else str(value)


def test_every_distribution_has_a_row_to_draw():
    words = {name for name, entry in CATALOGUE.items() if isinstance(entry.declared_type, types.DistributionType)}
    assert words <= {row.word for row in rows.DENSITIES}


@pytest.mark.parametrize("word", ["init", "observe"])
@pytest.mark.parametrize("row", [row for row in rows.DENSITIES if row.can_be_drawn], ids=lambda row: row.word)
def test_a_draw_is_new_repeatable_and_possible(row, word):
    model = spforth.loads(f'{row.source} "x" ~ {written(row.value)} "x" {word}')
    first, again, other = (json.dumps(model.simulate(seed=seed), allow_nan=False) for seed in (1, 1, 2))
    assert first == again != other
    assert math.isfinite(model.evaluate(json.loads(first)).log_posterior)


# Numbers

SCALARS = {
    "1 2 Normal": stats.norm(1, 2).cdf,
    "1 0.5 LogNormal": stats.lognorm(0.5, scale=math.e).cdf,
    "4 Exponential": stats.expon(scale=1 / 4).cdf,
    "2.5 4 Gamma": stats.gamma(2.5, scale=1 / 4).cdf,
    "2.5 0.7 Beta": stats.beta(2.5, 0.7).cdf,
    "-1 4 Uniform": stats.uniform(-1, 5).cdf,
    "[ 0 1 Normal 2 Exponential ] [ 0.3 0.7 ] Mixture": lambda x: (
        0.3 * stats.norm.cdf(x) + 0.7 * stats.expon.cdf(2 * x)
    ),
}


@pytest.mark.parametrize("source", SCALARS)
def test_numbers(source):
    assert_follows(drawn(f"{source} {MANY}"), SCALARS[source])


def test_an_observed_vector_gives_its_length():
    assert len(simulated('0 1 Normal "x" ~ [ 1 2 3 ] "x" observe')["x"]) == 3


def test_dirichlet():
    for shares, alpha in zip(np.transpose(draws("[ 0.5 2 3 ] Dirichlet", 2000)), [0.5, 2, 3]):
        assert_follows(shares, stats.beta(alpha, 5.5 - alpha).cdf)


@pytest.mark.parametrize("source", [f"1e-3 1 Gamma {MANY}", f"1e-3 1e-3 Beta {MANY}", "[ 1e-5 1e-5 1 ] Dirichlet"])
def test_rounding_does_not_leave_the_support(source):
    model = spforth.loads(f'{source} "x" ~')
    assert math.isfinite(model.evaluate(model.simulate(seed=1)).log_prior)


def test_rates_and_lengths_of_branches():
    star = written(f"({','.join(f't{tip}:1' for tip in range(2000))});")
    assert_follows(drawn(f"{star} 1.5 UncorrelatedExponential"), stats.expon(scale=1.5).cdf)
    assert_follows(drawn(f"{star} 1.5 0.4 UncorrelatedLognormal"), stats.lognorm(0.4, scale=1.5 / math.exp(0.08)).cdf)
    tree = newick.parse(simulated(f'0 1 Normal BranchLengths "x" ~ {star} "x" init')["x"])
    assert tree.topology.degrees[-1] == 2000
    assert_follows(tree.lengths, stats.halfnorm.cdf)


# Trees


def shape(tree):
    """The topology as nested sets, with a star on each sampled ancestor."""
    topology, nodes = tree.topology, []
    for node, children in enumerate(topology.children):
        nodes.append(frozenset(nodes[c] for c in children) or topology.labels[node] + "*" * int(not tree.lengths[node]))
    return nodes[-1]


def assert_uniform_histories(trees):
    """Of the 18 orders in which four tips can join, two give each balanced tree."""
    shapes = [shape(tree) for tree in trees]
    assert len(set(shapes)) == 15
    assert_frequencies(shapes, {each: 1 + all(isinstance(side, frozenset) for side in each) for each in shapes})


@pytest.mark.parametrize(("source", "rates"), [("0.7 Yule", [2.8, 2.1, 1.4]), ("2 Coalescent", [3, 1.5, 0.5])])
def test_waits_between_splits(source, rates):
    trees = draws(f"{source} {TAXA}", 1500)
    assert_uniform_histories(trees)
    for waits, rate in zip(np.diff([np.sort(tree.ages)[3:] for tree in trees]).T, rates):
        assert_follows(waits, stats.expon(scale=1 / rate).cdf)


@pytest.mark.parametrize(("birth", "death", "rho"), [(0.7, 0.3, 1), (2, 1, 0.1), (0.3, 0.7, 0.4), (1, 1, 0.5)])
def test_birth_death(birth, death, rho):
    """From Kendall's chances that a lineage leaves any, and exactly one, sampled descendant."""
    ages, growth = np.append(0, np.geomspace(1e-4, 1e5 if birth == death else 100, 5000)), birth - death or -1e-9
    decay = np.exp(-growth * ages)
    bottom = growth * decay - rho * birth * np.expm1(-growth * ages)
    one, some = rho * growth**2 * decay / bottom**2, rho * growth / bottom
    younger = integrate.cumulative_trapezoid(one, ages, initial=0)
    heights = integrate.cumulative_trapezoid(younger**2 * one**2 / some, ages, initial=0)

    trees = draws(f'{birth} {death} BirthDeath {rho} "samplingProbability" with {TAXA}', 1500)
    assert_uniform_histories(trees)
    assert_follows([tree.height for tree in trees], lambda t: np.interp(t, ages, heights / heights[-1]))
    shares = np.interp([np.sort(tree.ages)[4:] for tree in trees], ages, younger)
    assert_follows((shares[:, :2] / shares[:, 2:]).ravel(), stats.uniform.cdf)


def tip_ages(tree):
    return dict(zip(tree.topology.taxa, tree.ages[tree.topology.tips]))


def test_serial_coalescent():
    """Measured in pairs of lineages times time, the waits between joins are exponential."""
    waits = []
    for tree in draws("2 Coalescent", 1000, SERIAL):
        assert tip_ages(tree) == pytest.approx({"A": 0, "B": 0.5, "C": 0.5, "D": 2.5})
        order = np.argsort(tree.ages)
        is_tip = tree.topology.degrees[order] == 0
        lineages = np.cumsum(2 * is_tip - 1)[:-1]
        elapsed = np.cumsum(lineages * (lineages - 1) / 2 * np.diff(tree.ages[order]))
        waits += list(np.diff(elapsed[~is_tip[1:]], prepend=0))
    assert_follows(waits, stats.expon(scale=2).cdf)


def fossil_shapes(birth, death, fossil, rho, tips, times):
    """Every shape of a tree of these tips, with its weight if its root is no older than each time."""

    def slopes(_, state):
        total, unseen = birth + death + fossil, state[0]
        return [death - total * unseen + birth * unseen**2, 2 * birth * unseen - total]

    p0, log_g = integrate.solve_ivp(slopes, (0, times[-1]), [1 - rho, 0], t_eval=times, rtol=1e-9, atol=1e-9).y
    g, at = np.exp(log_g), {name: np.abs(times - age).argmin() for name, age in tips.items()}

    def shapes(names):
        if len(names) == 1:
            when = at[names[0]]
            yield names[0], (p0[when] / g[when] if when else 1) * (times >= times[when]), None
        for size in range(1, len(names)):
            for right in itertools.combinations(names[1:], size):
                left = [name for name in names if name not in right]
                for (a, these, _), (b, those, _) in itertools.product(shapes(left), shapes(right)):
                    weights = integrate.cumulative_trapezoid(2 * birth * g * these * those, times, initial=0)
                    yield frozenset([a, b]), weights, these[-1] * those[-1]
        for name in names if len(names) > 1 else []:
            for below, weights, _ in shapes([other for other in names if other != name]) if at[name] else []:
                yield frozenset([below, name + "*"]), weights[at[name]] * (times >= times[at[name]]), 0

    return list(shapes(list(tips)))


@pytest.mark.parametrize("origin", [None, 4])
@pytest.mark.parametrize("rates", [(0.9, 0.4, 0.2, 1), (0.4, 0.9, 0.5, 0.6), (1, 0.2, 0.5, 0)])
def test_fossil_birth_death(rates, origin):
    """Against the master equations, integrated over every tree of three living tips and two fossils."""
    start, tips = "(((A:1,B:1):1,E:2):1,(C:2,D:1):0.5);", {"A": 0, "B": 0, "E": 0, "C": 0.5, "D": 1.5}
    source = '{} {} {} FossilBirthDeath {} "samplingProbability" with'.format(*rates)
    trees = draws(source + (f' {origin} "origin" with' if origin else ""), 1200, start)
    assert all(tip_ages(tree) == pytest.approx(tips) for tree in trees)
    times = np.linspace(0, origin or 3, 2401)
    expected = fossil_shapes(*rates, tips, times)
    weights = {each: by_time[-1] if origin else at_root for each, by_time, at_root in expected}
    assert_frequencies(map(shape, trees), weights)

    def ancestors(tree):
        return ("C*" in str(tree), "D*" in str(tree))

    pooled = Counter()
    for each, weight in weights.items():
        pooled[ancestors(each)] += weight
    assert_frequencies([ancestors(shape(tree)) for tree in trees], pooled)

    heights = np.array([tree.height for tree in trees])
    if origin:
        below = sum(by_time for _, by_time, _ in expected)
        least = np.interp(1.502, times, below)  # a root that is D has exactly its age
        assert_follows(heights[heights > 1.502], lambda t: (np.interp(t, times, below) - least) / (below[-1] - least))
    else:
        assert heights == pytest.approx(3)


def test_a_fossil_is_an_ancestor_where_no_lineage_can_vanish():
    for tree in draws('1 0 1 FossilBirthDeath 4 "origin" with', 20, SERIAL):
        assert np.count_nonzero(tree.lengths[tree.topology.tips]) == 1


def test_branch_lengths_with_no_tree_draws_any_unrooted_topology():
    data = written(dict.fromkeys("ABCDE", "A"))
    model = spforth.loads(f'1 Exponential BranchLengths "t" ~ "t" var JC69 PhyloCTMC "x" ~ {data} "x" observe')

    def splits(topology):
        clades = []
        for label, children in zip(topology.labels, topology.children):
            clades.append(frozenset(label).union(*(clades[child] for child in children)))
        return frozenset(clades[-1] - clade if "A" in clade else clade for clade in clades)

    found = [splits(newick.parse(model.simulate(seed=seed)["t"]).topology) for seed in range(200)]
    assert len(set(found)) == 15
    assert_frequencies(found, dict.fromkeys(found, 1))


@pytest.mark.parametrize("prior", ["1 Yule", "1e9 Coalescent", "1 1 1 FossilBirthDeath", "1 Exponential BranchLengths"])
def test_a_deep_tree(prior):
    tips = 3000
    ladder = "(" * (tips - 1) + "t0:1" + "".join(f",t{tip}:{tip}):1" for tip in range(1, tips)) + ";"
    below = '"t" var JC69 PhyloCTMC 3 "dimension" with "x" ~ "t" var 1 PhyloBM "y" ~' * ("Branch" in prior)
    values = simulated(f'{prior} "t" ~ {written(ladder)} "t" init {below}')
    assert len(newick.parse(values.pop("t")).topology.tips) == tips
    assert [len(data) for data in values.values()] == [tips, tips] * bool(below)


# Sequences and traits


def chances(rate=1.0, q=None):
    """Of each pattern on ON_TREE, with one rate or one for each branch, under HKY unless there is a q."""
    q = pruning.gtr([1, 3, 1, 1, 3, 1], PI) if q is None else q
    a, b, inner, c = (linalg.expm(q * time) for time in np.array([0.1, 0.25, 0.2, 0.4]) * rate)
    return np.einsum("r,ri,ia,ib,rc->abc", pruning.stationary(q), inner, a, b, c).ravel()


def non_reversible():
    return chances(q=pruning.normalised(components.CYCLE, pruning.stationary(components.CYCLE)))


def if_variable(weights):
    return VARIES * weights / (VARIES @ weights)


REORDERED = f'"(C:2,(B:1.25,A:0.5):1);" newick {HKY} PhyloCTMC'  # five times as long
SEQUENCES = {
    CTMC: chances,
    f"{ON_TREE} 1e200 StrictClock {HKY} PhyloCTMC": lambda: np.prod(list(itertools.product(PI, repeat=3)), axis=1),
    f"{ON_TREE} {vector(components.CYCLE)} RateMatrix PhyloCTMC": non_reversible,
    f'{ON_TREE} {HKY} 0.5 4 DiscreteGamma 0.2 "invariantProportion" with PhyloCTMC': lambda: (
        chances(0) + sum(chances(rate / 0.8) for rate in components.gamma_rates(0.5, 4))
    ),
    f'{CTMC} [ 0.5 1.2 2 0.8 ] "branchRates" with': lambda: chances([0.5, 1.2, 2, 0.8]),
    f"{ON_TREE} {HKY} [ 1 19 ] [ 0.5 0.5 ] FreeRates PhyloCTMC {ONLY_VARIABLE}": lambda: if_variable(
        chances(0.1) + chances(1.9)
    ),
    f"[ {CTMC} {REORDERED} ] [ 0.3 0.7 ] Mixture": lambda: 0.3 * chances() + 0.7 * chances(5),
    f"[ {CTMC} {ONLY_VARIABLE} {REORDERED} ] [ 0.3 0.7 ] Mixture": lambda: (
        0.3 * if_variable(chances()) + 0.7 * chances(5)
    ),
}


def columns(alignment):
    return list(zip(*(alignment[name] for name in "ABC")))


@pytest.mark.parametrize("source", SEQUENCES, ids=range(len(SEQUENCES)))
def test_site_patterns(source):
    found = columns(drawn(f'{source} 40000 "dimension" with'))
    assert len(found) == 40000
    assert_frequencies(found, dict(zip(PATTERNS, SEQUENCES[source]())))


@pytest.mark.parametrize("option", ["", ONLY_VARIABLE])
def test_a_rate_for_each_site(option):
    ctmc = f"{ON_TREE} {HKY} {vector([0.2, 6] * 2000)} PhyloCTMC {option}"
    found = columns(drawn(f"[ {ctmc} dup ] [ 0.5 0.5 ] Mixture"))
    for first, rate in enumerate([0.2, 6]):
        assert_frequencies(found[first::2], dict(zip(PATTERNS, chances(rate) * (VARIES if option else 1))))


SENSE = [codon for codon in map("".join, PATTERNS) if codon not in ("TAA", "TAG", "AGA", "AGG")]


@pytest.mark.parametrize(
    ("q", "states"),
    [
        ("2 Mk", "01"),
        ("12 Mk", "0123456789AB"),
        ("WAG", "ARNDCQEGHILKMFPSTWYV"),
        (f'0.3 {vector(components.rising(60))} GY94 2 "geneticCode" with', SENSE),
    ],
    ids=["binary", "symbols", "protein", "codon"],
)
def test_alphabets(q, states):
    model = spforth.loads(f'{q} "Q" = "(A:0.3,B:0.5);" newick "Q" var PhyloCTMC {MANY} "x" ~')
    values, width = model.simulate(seed=1), len(states[0])
    rates = np.array(model.evaluate(values).as_dict()["variables"]["Q"]["value"])
    joint = pruning.stationary(rates)[:, None] * linalg.expm(0.8 * rates)
    rows = [[text[at : at + width] for at in range(0, len(text), width)] for text in values["x"].values()]
    assert_frequencies(zip(*rows), dict(zip(itertools.product(states, repeat=2), joint.ravel())))


def test_observed_codons_give_their_number():
    data = written(dict.fromkeys("ABC", "ATGAAA"))
    program = f'{ON_TREE} 1 {vector([1 / 61] * 61)} GY94 PhyloCTMC "x" ~ {data} "x" observe'
    assert len(simulated(program)["x"]["A"]) == 6


@pytest.mark.parametrize(
    ("source", "mean", "covariance"),
    [
        ("2 PhyloBM", 0, 4 * components.SHARED),
        ('2 PhyloBM 3 "rootValue" with', 3, 4 * components.SHARED),
        ('2 1.5 PhyloOU 5 "optimum" with', 5, components.OU),
        ('2 1.5 PhyloOU 3 "rootValue" with 5 "optimum" with', 5 - 2 * components.KEPT, components.OU),
    ],
)
def test_traits(source, mean, covariance):
    values = np.array([traits.values for traits in draws(f"{ON_TREE} {source}", 2000)])
    white = np.linalg.solve(np.linalg.cholesky(covariance), (values - mean).T)
    for numbers in [*white, (white[0] + white[1]) / math.sqrt(2)]:
        assert_follows(numbers, stats.norm.cdf)


# Whole models

CHAIN = '0 1 Normal "a" ~ 7 "a" init "a" var 1e-9 Normal "b" ~ 8 "b" observe'


def test_a_child_follows_its_parent_drawn_or_fixed():
    model = spforth.loads(CHAIN)
    values = model.simulate(seed=1)
    assert abs(values["a"]) < 5
    assert values["b"] == pytest.approx(values["a"])
    assert model.simulate({"a": 3.0}) == {"a": 3, "b": pytest.approx(3)}
    assert model.simulate({"b": 3.0}, seed=1) == values | {"b": 3}
    assert simulated(CHAIN, values={"a": 4}) == {"a": 4, "b": pytest.approx(4)}
    assert model.simulate() != model.simulate()


def test_a_named_tree_can_be_replaced():
    model = spforth.loads(f'{ON_TREE} "t" = "t" var 2 StrictClock 1 PhyloBM "x" ~')
    assert list(model.simulate({"t": "(P:1,Q:1);"})["x"]) == ["P", "Q"]


def test_traits_name_the_taxa():
    values = simulated(f'1 Yule "t" ~ "t" var 1 PhyloBM "x" ~ {written(components.TRAITS)} "x" observe')
    assert sorted(newick.parse(values["t"]).topology.taxa) == sorted(values["x"]) == ["A", "B", "C"]


def test_a_constraint_conditions_all_that_is_above_it():
    model = spforth.loads('0 1 Uniform "a" ~ 0 1 Uniform "b" ~ "a" var "b" var LessThan "c" =')
    a, b = np.transpose([list(model.simulate(seed=seed).values()) for seed in range(300)])
    assert (a < b).all()
    assert_follows(a, stats.beta(1, 2).cdf)
    assert_follows(b, stats.beta(2, 1).cdf)


def test_unrelated_constraints_are_met_apart():
    program = " ".join(f'0 1 Uniform "x{i}" ~ "x{i}" var 0.1 LessThan "c{i}" =' for i in range(30))
    assert max(simulated(program).values()) < 0.1


def test_a_fault_in_a_rejected_draw_is_none():
    program = '-1 1 Normal "r" ~ "r" var Exponential "x" ~ "x" var 9 LessThan "c" = "r" var 0 GreaterThan "d" ='
    assert all(simulated(program, seed)["r"] > 0 for seed in range(5))


def test_a_calibration_holds():
    program = f'1 Yule {TAXA} "t" ~ "t" var [ "A" "B" ] MRCA NodeAge 2 2.5 Bounded "c" ='
    assert spforth.loads(program).evaluate(simulated(program)).as_dict()["constraints"] == {"c": True}


def test_an_impossible_fixed_value_is_a_warning():
    with pytest.warns(spforth.ModelWarning, match="outside the support"):
        assert simulated('1 Exponential "x" ~', values={"x": -1}) == {"x": -1}


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ('1 Yule "x" ~', '"x" needs taxa'),
        ('1 Exponential BranchLengths "x" ~', '"x" needs taxa'),
        ('1 Yule [ "A" ] "taxa" with "x" ~', "at least two taxa"),
        (f'1 Yule [ "A" "B" ] "taxa" with "x" ~ {written(DATED)} "x" init', "different taxa"),
        (f'1 1 BirthDeath 0 "samplingProbability" with {TAXA} "x" ~', "no tip can be sampled"),
        (f'1e-320 Yule {TAXA} "x" ~', "too extreme"),
        (f'1 1 1 FossilBirthDeath {TAXA} "x" ~', "needs an origin"),
        (f'1 1 1 FossilBirthDeath 2 "origin" with "x" ~ {written(SERIAL)} "x" init', "no older than the tip D"),
        (f'1 1 0 FossilBirthDeath "x" ~ {written(SERIAL)} "x" init', "samplingRate is 0"),
        (f'-2 -1 Uniform BranchLengths "x" ~ {written(DATED)} "x" init', "negative"),
        (f'{CTMC} "x" ~', "needs a number of sites"),
        (f'{ON_TREE} JC69 [ 1 2 ] PhyloCTMC 3 "dimension" with "x" ~', "siteRates are for 2"),
        (f'[ {CTMC} 3 "dimension" with {CTMC} {MANY} ] [ 0.5 0.5 ] Mixture "x" ~', "differ in their numbers"),
        (f'[ {CTMC} {ON_TREE} 4 Mk PhyloCTMC ] [ 0.5 0.5 ] Mixture {MANY} "x" ~', "same states"),
        (f'{ON_TREE} JC69 [ 1 0 ] PhyloCTMC {ONLY_VARIABLE} "x" ~', "rate of 0"),
        (f'"(A:0,B:0);" newick JC69 PhyloCTMC {ONLY_VARIABLE} {MANY} "x" ~', "hardly ever vary"),
        (f'{CTMC} 1e12 "dimension" with "x" ~', "limit of 50,000 items"),
        ('0 1 Normal 1e12 "dimension" with "x" ~', "limit of 50,000 items"),
        ('1000 1 LogNormal "x" ~', "too large"),
        ('-9 1 Normal "r" ~ "r" var Exponential "x" ~', "needs a PositiveReal"),
        ('1 Exponential "x" ~ "x" var 0 LessThan "c" =', 'draws met the constraint "c"'),
        ('2 1 LessThan "c" =', "broken whatever is drawn"),
    ],
    ids=lambda text: text[:24],
)
def test_refusal(program, message):
    error = error_of(program, simulated, limits={"items": 50_000})
    assert message in error.message
    assert error.line == 1


@pytest.mark.parametrize("seed", [-1, 1.5, "1", True])
def test_a_bad_seed(seed):
    assert "seed" in error_of(CHAIN, simulated, seed=seed).message


# The command


def test_the_seed_that_is_told_gives_the_same_bytes(command):
    first = command("simulate", "-e", CHAIN)
    again = command("simulate", "-e", CHAIN, "--seed", first.err.split()[-1])
    assert (again.out, again.err) == (first.out, "")
    assert list(again.json) == ["a", "b"]


def test_a_folder_reads_back(command, folder):
    program = f'1 Yule {TAXA} "t" ~ "t" var JC69 PhyloCTMC 50 "dimension" with "x" ~'
    assert command("simulate", "-e", program, "--seed", 1, "-o", "out/1") == (0, "", "")
    assert sorted(path.name for path in (folder / "out/1").iterdir()) == ["t.nwk", "values.json", "x.fasta"]
    whole = ("--values", "out/1/values.json")
    result = command("eval", "-e", program, "--json", *whole).json
    assert result["logLikelihood"] < 0
    assert result == command("eval", "-e", program, "--json", "--tree=out/1/t.nwk", "--alignment=out/1/x.fasta").json
    values = json.loads((folder / "out/1/values.json").read_text())
    assert command("simulate", "-e", program, "--seed", 2, *whole).json == values
    fresh = command("simulate", "-e", program, "--seed", 2, "--tree", "out/1/t.nwk").json
    assert (fresh["t"] == values["t"], fresh["x"] == values["x"]) == (True, False)


def test_an_alignment_file_gives_taxa_and_length(command):
    data = EXAMPLES / "primates.nex"
    program = ("-e", '1 Yule "t" ~ "t" var JC69 PhyloCTMC "x" ~', "--alignment", data)
    first, second = (command("simulate", *program, "--seed", seed).json["x"] for seed in (1, 2))
    assert first != second
    assert [len(text) for text in first.values()] == [898] * 12


def test_file_names_are_safe_and_distinct(command, folder):
    names = ["a/b", "a_b", "A_B", "../up", "con", "x" * 300]
    program = " ".join(f'1 Yule {TAXA} "{name}" ~' for name in names)
    assert "a_b-3.nwk" in command("simulate", "-e", program, "-o", "out").err
    values = json.loads((folder / "out/values.json").read_text())
    stems = ["a_b-3", "a_b", "A_B-2", "_._up", "_con", "x" * 60]
    assert [(folder / f"out/{stem}.nwk").read_text().strip() for stem in stems] == [values[name] for name in names]


def test_a_failure_writes_nothing(command, folder):
    assert command("simulate", "-e", '1 Yule "t" ~', "-o", "out").status == 1
    assert not list(folder.iterdir())
    (folder / "out").write_text("mine")
    assert "cannot make the folder" in command("simulate", "-e", CHAIN, "-o", "out").err
