"""One NEXUS file with the data, the starting tree and a MrBayes block."""

import math
import re
from collections.abc import Iterator
from itertools import accumulate

import numpy as np

from spforth.export.analysis import Analysis
from spforth.export.mrbayes import commands
from spforth.export.mrbayes.divisions import Division
from spforth.export.mrbayes.priors import LENGTHS, SHARES, Setting, from_menu, listed, start_of
from spforth.export.partitions import base_tree, chosen_call, clade_members, newick, partitions_of
from spforth.export.reading import Inexpressible, as_identifier, underlying
from spforth.model import types
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Variable
from spforth.phylo.rearranging import resolved, without_root
from spforth.text.errors import Error

WORDS = (
    dict.fromkeys(("JC69", "K80", "F81", "HKY", "GTR", "Mk", "InvariantSites", "BranchLengths", "Monophyly"), "")
    | dict.fromkeys(("Normal", "LogNormal", "Exponential", "Gamma", "Beta", "Uniform", "Dirichlet"), "")
    | dict.fromkeys(("StrictClock", "*", "/", "-", "vectorElement"), "")
    | dict.fromkeys(("WAG", "JTT", "LG", "readRateMatrix"), "baseFrequencies")
    | {
        "GY94": "kappa geneticCode",
        "RateMatrix": "states normalized",
        "DiscreteGamma": "invariantProportion medians",
        "DiscreteGammaVector": "sites",
        "PhyloCTMC": "siteRates ascertainment dimension absentTaxa",
    }
)
FEWEST_TAXA = 4
SHORT, SHORTEST = 1e-6, 2e-8
# sumt takes those three words for commands, wherever they stand in a file of trees.
LEGAL_NAME = re.compile(r"(?!(?i:begin|end|tree)$)[A-Za-z_][A-Za-z0-9_.-]{0,98}")
LINE = 5000  # sites; MrBayes reads no word of over 99,990 characters
LONG_WAIT = 20  # seconds


def write(graph: ModelGraph) -> str:
    analysis = Analysis(graph, "MrBayes", WORDS)
    text = "".join(f"{line}\n" for line in Script(analysis).lines())
    analysis.warn_of_losses()
    return text


class Script:
    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.divisions = analysis, []
        for partition in partitions_of(analysis):
            with analysis.blaming(partition.variable):
                self.divisions.append(Division(analysis, partition))
        if not self.divisions:
            raise Error("cannot export to MrBayes: it needs an observed alignment")
        self.divisions.sort(key=lambda division: division.share[1] if division.share else 0)
        first = self.divisions[0].part
        self.tree, self.taxa = first.tree, first.process.taxa
        self.owner: Variable = self.tree if isinstance(self.tree, Variable) else first.variable
        self.names = analysis.taxon_names(dict.fromkeys(self.taxa, self.owner), LEGAL_NAME.fullmatch)
        self.users: dict[Variable, tuple[Setting, list[int]]] = {}  # the divisions that share each variable
        self.shared: dict[str, str] = {}  # priors that hold for all of them
        for number, division in enumerate(self.divisions, 1):
            for setting in division.settings.values():
                self._use(setting, number)
        coded = [division.part for division in self.divisions if division.datatype == "standard"]
        for part in (part for part in coded if part.is_ascertained and len(coded) > 1):
            why = "it miscomputes ascertainment if there are several Mk partitions"
            raise Inexpressible(why).refusal(part.variable, analysis.engine)
        self.scale = self._rates()
        with analysis.blaming(self.owner):
            self.start = self._tree()
        self.constraints = list(self._constraints())
        self._account_for_the_rest()
        if not self.users and self.owner is not self.tree:
            raise Inexpressible("it needs something to sample").refusal(self.owner, analysis.engine)

    def _use(self, setting: Setting, number: int) -> None:
        if variable := setting.variable:
            first, numbers = self.users.setdefault(variable, (setting, []))
            numbers.append(number)
            kinds = [(d.datatype, d.lset.get("nucmodel"), d.lset.get("code")) for d in self._divisions(numbers)]
            categories = {d.part.categories for d in self._divisions(numbers) if setting.role.link == "shape"}
            with self.analysis.blaming(variable):
                if first.role is not setting.role:
                    raise Inexpressible(f"one variable cannot be both {first.role.noun} and {setting.role.noun} there")
                if len(set(kinds)) > 1 or len(categories) > 1:
                    raise Inexpressible("it shares a parameter only among like data, with as many gamma categories")

    def _divisions(self, numbers: list[int]) -> list[Division]:
        return [self.divisions[number - 1] for number in numbers]

    def _rates(self) -> float:
        """What the model's lengths are multiplied by. MrBayes' rates have a mean of 1 over all the characters."""
        analysis, first = self.analysis, self.divisions[0]
        shares = first.share[0] if first.share else None
        sites = sum(division.width for division in self.divisions)
        scales = [division.speed * (division.width / sites if shares else 1) for division in self.divisions]
        for index, (division, scale) in enumerate(zip(self.divisions, scales)):
            with analysis.blaming(division.part.variable):
                trees = (self.tree, division.part.tree)
                if trees[0] is not trees[1] and (
                    any(isinstance(tree, Variable) for tree in trees)
                    or len({analysis.value(tree).newick() for tree in trees}) > 1
                ):
                    raise Inexpressible("all partitions must have the same tree")
                if division.share != (shares and (shares, index)) or not math.isclose(scale, scales[0], rel_tol=1e-9):
                    why = "partitions have one rate, or each its share of the changes divided by its share of the sites"
                    raise Inexpressible(why, "proportional makes those")
        if shares:
            with analysis.blaming(shares):
                if shares in self.users or not 1 < len(analysis.value(shares)) == len(self.divisions):
                    raise Inexpressible("it needs one share of the changes for each partition, used for nothing else")
                self.shared["ratepr"] = from_menu(analysis, SHARES, shares, shares.definition)
            rates = start_of(analysis, SHARES, shares) * sites / [division.width for division in self.divisions]
            setting = Setting(SHARES, "", shares, listed(rates))
            self.users[shares] = setting, list(range(1, len(self.divisions) + 1))
        return 1.0 if math.isclose(scales[0], 1, rel_tol=1e-9) else scales[0]

    def _tree(self) -> str:
        analysis, start = self.analysis, self.analysis.value(self.tree)
        if len(self.taxa) < FEWEST_TAXA:
            raise Inexpressible(f"it needs at least {FEWEST_TAXA} taxa")
        is_rooted = start.topology.degrees[-1] == 2
        tree = without_root(resolved(start, 2, SHORT)) if is_rooted else resolved(start, 3, SHORT)
        if len(tree.lengths) + is_rooted != len(start.lengths):
            analysis.lose(self.owner, f"is made binary for MrBayes, with {SHORT:g} for the length of any new branch")
        if (too_short := tree.lengths * self.scale < SHORTEST).any():
            tree = tree.with_lengths(np.where(too_short, SHORT / self.scale, tree.lengths))
            analysis.lose(self.owner, f"has branches too short for MrBayes, which are given a length of {SHORT:g}")
        if (too_long := tree.lengths * self.scale > (longest := LENGTHS.sampled[1])).any():
            tree = tree.with_lengths(np.where(too_long, longest / self.scale, tree.lengths))
            effect = "for its start" if self.owner is self.tree else "so its likelihood differs"
            analysis.lose(self.owner, f"has branches too long for MrBayes, which are cut to {longest:g}, {effect}")
        if self.scale != 1:
            unit = "which counts changes for each nucleotide or character"
            analysis.lose(self.owner, f"has its lengths multiplied by {self.scale:g} in MrBayes, {unit}")
        if self.owner is not self.tree:
            self.shared |= {"topologypr": "fixed(start)", "brlenspr": "fixed(start)"}
        elif analysis.is_observed(self.owner):
            raise Inexpressible("it has no density for an observed tree", "name the tree with = instead")
        else:
            each = chosen_call(self.owner.definition).arguments["distribution"]
            self.shared["brlenspr"] = "unconstrained:" + from_menu(analysis, LENGTHS, self.owner, each, self.scale)
            if is_rooted and self.owner.initial:  # `sample` too drops a root that nothing sees
                analysis.lose(self.owner, "starts rooted, but is unrooted in MrBayes, so its prior loses one branch")
        return newick(tree.with_lengths(tree.lengths * self.scale), self.names).replace("e+", "e")

    def _constraints(self) -> Iterator[str]:
        names: list[str] = []
        for variable in (variable for variable in self.analysis.counted if variable.kind == "constraint"):
            with self.analysis.blaming(variable):
                call = chosen_call(variable.definition)
                if self.analysis.unknown(base_tree(call.arguments["tree"])) is not self.owner:
                    raise Inexpressible("it constrains only the tree that it samples")
            if self.analysis.value(self.tree).topology.degrees[-1] == 2:
                self.analysis.lose(variable, "holds for either side of a branch in MrBayes, whose tree has no root")
            if 1 < len(members := clade_members(self.analysis, call)) < len(self.taxa) - 1:  # any tree has the others
                names.append(f"clade{len(names) + 1}_{as_identifier(variable.name)[:60]}")
                yield f"  constraint {names[-1]} = {' '.join(str(self.taxa.index(tip) + 1) for tip in members)};"
        if names:
            self.shared["topologypr"] = f"constraints({','.join(names)})"

    def _account_for_the_rest(self) -> None:
        analysis = self.analysis
        for variable in analysis.graph.variables.values():
            is_placed = variable in self.users or variable is self.tree or variable.type is types.ALIGNMENT
            if variable.is_random and not is_placed:
                with analysis.blaming(variable):
                    raise Inexpressible("it has no parameter that this could be, and no priors on priors")
            if not (variable.fixed or variable in analysis.owners or underlying(variable) in analysis.owners):
                analysis.lose(variable, "is left out of MrBayes' trace, which holds only its own parameters")

    def _suffix(self, numbers: list[int]) -> str:
        if len(self.divisions) == 1:
            return ""
        return "{all}" if len(numbers) == len(self.divisions) else "{" + ",".join(map(str, numbers)) + "}"

    def _spans(self) -> list[str]:
        ends = accumulate(division.width for division in self.divisions)
        return [f"{end - division.width + 1}-{end}" for division, end in zip(self.divisions, ends)]

    def _data(self) -> Iterator[str]:
        kinds, width = [division.datatype for division in self.divisions], max(map(len, self.names.values()))
        mixed = f"mixed({','.join(map(':'.join, zip(kinds, self._spans())))})"
        yield "begin data;"
        yield f"  dimensions ntax={len(self.taxa)} nchar={sum(division.width for division in self.divisions)};"
        yield f"  format datatype={mixed if len(set(kinds)) > 1 else kinds[0]} gap=- missing=?;"
        yield "  matrix"
        for tip, taxon in enumerate(self.taxa):
            row = [site for division in self.divisions for site in division.rows[tip]]
            for first in range(0, len(row), LINE):
                label = "" if first else self.names[taxon]
                yield f"  {label:{width}}  {''.join(row[first : first + LINE])}"
        yield from ("  ;", "end;")

    def _models(self) -> Iterator[str]:
        if is_divided := len(self.divisions) > 1:
            sets = [f"part{i}_{as_identifier(d.part.variable.name)[:60]}" for i, d in enumerate(self.divisions, 1)]
            yield from (f"  charset {name} = {span};" for name, span in zip(sets, self._spans()))
            yield from (f"  partition parts = {len(sets)}: {', '.join(sets)};", "  set partition=parts;")
        yield from commands.for_each("lset", [division.lset for division in self.divisions])
        yield from commands.for_each("prset", [division.prset for division in self.divisions])
        if is_divided:
            yield from self._links()
        yield from self.constraints
        yield from commands.for_each("prset", [self.shared] * len(self.divisions))

    def _links(self) -> Iterator[str]:
        groups: dict[str, list[list[int]]] = {role.link: [] for each in self.divisions for role in each.settings}
        for setting, numbers in self.users.values():
            if len(numbers) > 1 and setting.role is not SHARES:
                groups[setting.role.link].append(numbers)
        if groups:
            yield commands.command("unlink", dict.fromkeys(groups, "(all)"))
        yield from (links := commands.links(groups))
        if (seconds := len(links) * len(self.divisions) ** 2 * commands.SECONDS_A_PAIR) > LONG_WAIT:
            loss = f"has {len(links)} groups of linked partitions, which MrBayes needs some {seconds:.0f} s to read"
            self.analysis.lose(self.owner, loss)

    def _starts(self) -> Iterator[str]:
        if self.owner is self.tree:
            every = self._suffix(list(range(len(self.divisions))))
            yield f"  startvals Tau{every}=start V{every}=start;"
        for variable, (setting, numbers) in self.users.items():
            role, suffix = setting.role, self._suffix(numbers)
            name = re.sub(r"[^\w .-]", "_", variable.name, flags=re.ASCII)
            meaning = f"{name} / (1 - {name})" if role.is_odds else f"from {name}" if role is SHARES else name
            yield f"  startvals {role.start}{suffix}={setting.start};  [{role.column} in the trace is {meaning}]"

    def lines(self) -> Iterator[str]:
        yield from ("#NEXUS", "[Written by spforth for MrBayes 3.2. To run it: mb FILE.nex]", "")
        yield from self._data()
        yield from ("", "begin trees;", f"  tree start = [&U] {self.start}", "end;", "", "begin mrbayes;")
        yield "  set autoclose=yes nowarnings=yes precision=15;"
        yield "  set usebeagle=yes beagleprecision=double;  [without these it computes in single precision]"
        yield from ("", "  [The model.]", *self._models())
        yield from ("", "  [The starting values. Keep them after every lset and prset, which reset them.]")
        yield from self._starts()
        yield from ("", "  [The run, and its summaries.]", "  mcmc ngen=1000000 samplefreq=500 printfreq=10000;")
        yield from ("  sump;", "  sumt;", "end;")
