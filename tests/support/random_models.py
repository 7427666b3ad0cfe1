"""Random models that combine the whole catalogue, with data simulated from each.

A piece is source text in which `<kind>` stands for any piece of that kind, and `<kind!>` for a new random variable
whose distribution is one.
"""

import re
import warnings

import numpy as np

import spforth
from spforth.phylo.formats import newick
from support.pruning import nudged

START = "(((a:0.1,b:0.1):0.15,c:0.25):0.15,(d:0.3,e:0.3):0.1);"
DATED = "(((a:0.1,b:0.05):0.15,c:0.2):0.15,(d:0.3,e:0.1):0.1);"
UNROOTED = "((a:0.1,b:0.2):0.15,c:0.25,(d:0.3,e:0.1):0.1);"
TREES = {
    "<lengths> BranchLengths": UNROOTED,
    "<positive> Yule": START,
    '<positive> 1 + <share> BirthDeath <share> "samplingProbability" with': START,
    "<positive> Coalescent": DATED,
    '<positive> Coalescent <real> "growthRate" with': DATED,
    "[ <positive> <positive> ] [ 2 2 ] Skyline": DATED,
    "<positive> 1 + <share> <positive> FossilBirthDeath": DATED,
}
EPIDEMICS = {
    "<walk prior!> { exp } each <share> 0.6 * Skygrid": DATED,
    '[ <positive> 1 ] <positive> [ <share> 0 ] [ <share> 0.2 + ] BirthDeathSkyline <positive> 9 + "origin" with': DATED,
}
# Dates for a prior that takes them, and what else goes with those. They suit this tree, if its youngest tip is at 0.
UNTIED = "(((a:0.1,b:0.06):0.15,c:0.2):0.15,(d:0.27,e:0.1):0.1);"
WHEN = '-0.2 0.05 Normal "when" ~'
ON_A_DATE = 'tree [ "a" "c" ] MRCA NodeDate -0.3 0.2 Normal Density "dated" ='
DATES = [
    None,
    {"a": "0", "b": '"[-0.08:0.03]"', "c": "-0.05", "d": '"[-0.5:0]"', "e": '"[-0.21:-0.19]"'},
    {"a": '"[-0.1:0.1]"', "b": '"[-0.1:0.02]"', "c": '"[-0.2:0.2]"', "d": '"[-0.1:0.1]"', "e": '"[-0.3:-0.1]"'},
    {"a": "0", "b": '"[-0.08:0.03]"', "c": '"when" var 4 /', "d": "-0.03", "e": '"when" var'},
]
FOLLOWERS = {"c": 1 / 4, "e": 1}  # how far each tip goes with "when"
STATES = '[ [ "p" <share> dup >r ] [ "q" 1 r> - ] ] Prob'
MOVES = '[ [ "p" "p" 0.8 ] [ "q" "p" 0.2 ] [ "p" "q" <share> dup >r ] [ "q" "q" 1 r> - ] ] CondProb'
SITES = '120 "dimension" with'

TERMS = ["", 'tree TreeHeight 0 1 LogNormal Density "term" =', 'tree TreeHeight dup * negate Potential "term" =']

PIECES = {
    "lengths": ["<positive> 4 + Exponential", "2 <positive> 9 + Gamma", "-2 <share> LogNormal"],
    "positive prior": ["1 Exponential", "3 2 Gamma", "0 0.5 LogNormal", "0.2 9 Uniform", "<positive> Exponential"],
    "share prior": ["3 3 Beta", "0.1 0.9 Uniform", "<positive> 1 + 2 Beta"],
    "real prior": ["0 1 Normal", "<real> 2 Normal", "[ 0 1 Normal 1 2 Normal ] <two> Mixture"],
    "walk prior": ['<real prior> <share> RandomWalk 4 "dimension" with'],
    "positive": [
        *["<positive prior!>"] * 14,
        "<real> exp",
        "<positive> sqrt PositiveReal",
        "<positive> <share> *",
        "<positive> <share> pow",
        "<positive> 1 + log",
        "<positive> 3 + lgamma",
        "1 <positive> 0.2 + /",
        "<real> negate Real abs 0.5 +",
        "<positive> 40 min 0.001 max",
        "[ <positive> 0.3 ] sum",
        "[ <positive> pi ] product 3 /",
        "[ [ 1 <positive> ] [ 2 3 ] ] 0 1 matrixElement",
    ],
    "share": [*["<share prior!>"] * 4, "<two> 0 vectorElement Probability", "1 <share> -"],
    "real": ["<real prior!>"],
    "two prior": ["[ 3 4 ] Dirichlet"],
    "four prior": ["[ 5 6 7 8 ] Dirichlet", "[ <positive> 4 + 5 5 5 ] Dirichlet"],
    "six prior": ["[ 3 9 3 3 9 3 ] Dirichlet", '2 2 Gamma 6 "dimension" with'],
    "two": ["<two prior!>"],
    "four": ["<four prior!>", "<four prior!>", "[ <positive> 1 2 1 ] 2 scale normalize"],
    "dna": [
        "JC69",
        "<positive> K80",
        "<four> F81",
        "<positive> <four> HKY",
        "<six prior!> <four> GTR",
        "[ [ 0 1 <positive> 0.5 ] [ 1 0 2 1 ] [ 3 0.2 0 <positive> ] [ 1 1 0.5 0 ] ] RateMatrix",
    ],
    "Q": [
        *["<dna>"] * 8,
        "WAG",
        "JTT",
        "LG",
        "3 Mk",
        '[ [ 0 <positive> ] [ <positive> 0 ] ] RateMatrix false "normalized" with',
        '<share> [ 61 { 1 } times ] normalize GY94 <positive> "kappa" with',
    ],
    "varied": [
        '[ "a" "b" ] <dna> <dna> branches',
        '"a" <dna> [ "a" "b" ] <dna> JC69 branches true "clade" with branches',
    ],
    "rates": [
        "",
        "<positive> 4 DiscreteGamma",
        '<positive> 3 DiscreteGamma <share> 2 / "invariantProportion" with',
        '<positive> 3 DiscreteGamma true "medians" with',
        "<positive> 2 DiscreteGammaVector",
        "<share> InvariantSites",
        "[ <positive> 1 ] <two> FreeRates",
    ],
    "clocked": ["tree", "tree", "tree <positive> StrictClock", "tree 0.4 tree TreeHeight / StrictClock"],
    "relaxed prior": ["tree 1 0.4 UncorrelatedLognormal", "tree <positive> UncorrelatedExponential"],
    "data": [
        *[f"<clocked> <Q> <rates> PhyloCTMC {SITES}"] * 5,
        f'<clocked> <dna> <rates> PhyloCTMC "variable" "ascertainment" with {SITES}',
        f"<relaxed prior!> <dna> <rates> PhyloCTMC {SITES}",
        f"<clocked> [ <dna> <varied> ] <two> SiteClasses <rates> PhyloCTMC {SITES}",
        f'tree <varied> PhyloCTMC <four> "rootFrequencies" with {SITES}',
        f'tree <dna> PhyloCTMC [ "d" "e" ] <positive> 1 branches "branchRates" with {SITES}',
        f"tree <share> 1 + 2 Beta 2 quantiles {{ 9 * K80 }} each [ 0.5 0.5 ] SiteClasses PhyloCTMC {SITES}",
        "tree [ JC69 <varied> ] <two> SiteClasses [ 20 { 0.5 } times <positive> ] PhyloCTMC",
        "tree <dna> [ 20 { 0.5 } times <positive> <positive> ] PhyloCTMC",
        f"[ <clocked> <dna> <rates> PhyloCTMC {SITES} tree <dna> PhyloCTMC {SITES} ] <two> Mixture",
        f'{STATES} {MOVES} [ [ "p" tree <dna> PhyloCTMC ] [ "q" <clocked> JC69 PhyloCTMC ] ] PhyloHMM {SITES}',
    ],
    "other data": [
        'tree <positive> PhyloBM <real> "rootValue" with',
        'tree <share> Pagel <positive> PhyloBM 0 "rootValue" with',
        'tree <positive> <positive> PhyloOU 0 "rootValue" with <real> "optimum" with',
        'tree [ "a" "c" ] MRCA NodeAge 0.1 Normal',
        f"{STATES} {MOVES} MarkovChain {SITES}",
        f"{STATES} {MOVES} {MOVES} HMM {SITES}",
    ],
}


def covered_words():
    return set(
        " ".join(
            [*TREES, *EPIDEMICS, *TERMS, ON_A_DATE, *(piece for pieces in PIECES.values() for piece in pieces)]
        ).split()
    )


class RandomModel:
    def __init__(self, seed, trees=TREES):
        self.rng, self.lines = np.random.default_rng(seed), []
        prior = self._choice(list(trees))
        self.is_timed = "BranchLengths" not in prior
        dates = DATES[seed % len(DATES)] if trees[prior] == DATED else None
        self.ranged = [taxon for taxon, date in (dates or {}).items() if date.startswith('"[')]
        self._add_tree(self._expanded(prior), UNTIED if dates else trees[prior], dates)
        observed = [self._variable(kind) for kind in ["data", *self._choice([[], ["data"], ["other data"]])]]
        self.source = "\n".join(self.lines)
        with warnings.catch_warnings(action="ignore"):
            unobserved = spforth.loads(self.source)
            self.truth = self._defaults(observed)
            drawn = unobserved.simulate(self.truth, seed=seed)
        self.data = {name: drawn[name] for name in observed}
        self.source += "".join(f'\n{_written(value)} "{name}" observe' for name, value in self.data.items())
        self.source += "\n" + self._choice(TERMS)
        self.source += f"\n{ON_A_DATE}" if dates else ""
        self.model = spforth.loads(self.source)

    def _add_tree(self, prior, start, dates):
        if dates:
            self.lines += [WHEN] if '"when" var' in dates.values() else []
            prior += " [ " + " ".join(f'[ "{taxon}" {date} ]' for taxon, date in dates.items()) + ' ] "dates" with'
        self.lines.append(f'{prior} "tree" ~ "{start}" newick "tree" init : tree "tree" var ;')

    def nudged(self, values, name, index, step):
        """The values with one number moved, by its place in the gradient. Tips go with their dates."""
        if not (self.ranged and name in ("tree", "when")):
            return values | {name: nudged(values[name], index, step, self.is_timed)}
        tree = newick.parse(values["tree"])
        labels, ages = tree.topology.labels, tree.ages.copy()
        if name == "when":
            values = values | {name: values[name] + step}
            ages -= step * np.array([FOLLOWERS.get(label, 0) for label in labels])
        else:
            ages[[*tree.topology.inner, *map(labels.index, self.ranged)][index]] += step
        return values | {"tree": tree.at(0.0).rebased(ages)}

    def _defaults(self, observed):
        kept = [line for line in self.lines if not any(line.endswith(f'"{name}" ~') for name in observed)]
        return spforth.loads("\n".join(kept)).evaluate().values

    def _choice(self, options):
        return options[self.rng.integers(len(options))]

    def _variable(self, kind):
        definition = self._expanded(self._choice(PIECES[kind]))
        self.lines.append(f'{definition} "v{len(self.lines)}" ~')
        return f"v{len(self.lines) - 1}"

    def _expanded(self, piece):
        def filled(hole):
            return f'"{self._variable(hole[1])}" var' if hole[2] else self._expanded(self._choice(PIECES[hole[1]]))

        return re.sub(r"<([a-zQ ]+)(!?)>", filled, piece)


def _written(value):
    if isinstance(value, dict):
        form = '"{}" "{}" sequence' if all(isinstance(x, str) for x in value.values()) else '[ "{}" {} ]'
        return "[ " + " ".join(form.format(*entry) for entry in value.items()) + " ]"
    return "[ " + " ".join(f'"{item}"' for item in value) + " ]" if isinstance(value, list) else repr(float(value))
