"""Draw from the posterior: chains run in rounds, until every quantity has its effective size and they agree."""

import math
import operator
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spforth.inference.sample.chain import Outcome, Runner, Segment
from spforth.inference.sample.draws import Draw
from spforth.inference.sample.files import Folder
from spforth.inference.sample.marginal import Stones
from spforth.inference.sample.position import Usage
from spforth.inference.sample.storing import Stored, for_moves, is_warm
from spforth.inference.sample.tally import Health, Tally
from spforth.text.errors import Error, warn
from spforth.text.limits import CHAINS
from spforth.text.stopping import Deadline, cause, is_due, until

MOST_RHAT = 1.01
FIRST_CHECK = 100  # draws
PATIENCE = 500  # times the effective size: the draws of a chain at which a run gives up
ROUND_SECONDS = 2.0
GLIMPSES = 8  # of each chain, from the last rounds of a warm-up that does not end
NAMED = 3  # of the quantities that are behind
Apply = Callable[[Iterable[Segment]], Iterator[Outcome | None]]


@dataclass(frozen=True)
class Plan:
    ess: float
    draws: int | None
    deadline: Deadline
    chains: int
    seed: int | None
    marginal: bool
    folder: Path | None
    resume: bool

    def __post_init__(self) -> None:
        limits = {"ess": self.ess, "draws": self.draws, "chains": self.chains}
        for name in (name for name, limit in limits.items() if limit is not None and not 0 < limit < math.inf):
            raise Error(f"{name} must be a positive number, but got {limits[name]}")
        CHAINS.check(self.chains, f"a run of {self.chains:,} chains")
        if self.resume and not self.folder:
            raise Error("only a run that is written to a folder can be resumed")


class Run:
    """A chain's draws do not depend on how it is cut into rounds, and the checks come at set numbers of them."""

    def __init__(
        self, runner: Runner, plan: Plan, stored: Stored | None, fingerprint: str, tell: Callable[[str], object]
    ) -> None:
        """`stored` is the checkpoint from which it goes on."""
        self.runner, self.plan, self.tell = runner, plan, tell
        self.recorder = runner.ready().recorder
        self.tally, self.healths = Tally(self.recorder, plan.chains, plan.ess), list[Health]()
        self.folder = Folder(plan.folder, self.recorder, plan.chains) if plan.folder else None
        self.stones = Stones(**stored["stones"]) if stored and stored["stones"] else None
        self.has_draws = False  # from after the warm-up
        self.marginal: dict[str, float] = {}
        self.speed = 0.0  # sweeps a second
        self.usage: dict[str, Usage] = {}  # after the warm-up
        self.fingerprint = fingerprint
        self.next_check = stored["nextCheck"] if stored else FIRST_CHECK
        if stored:
            self.seed = stored["seed"]
            self.chains = [for_moves(x, runner.move_names, stored["draws"], runner.warm_up) for x in stored["chains"]]
        else:
            self.seed = np.random.default_rng().integers(1 << 31).item() if plan.seed is None else plan.seed
            self.chains = [runner.new_chain(self.seed, number) for number in range(plan.chains)]
        if self.folder and stored:
            for draws in self.folder.reread(stored):
                self.tally.add(draws)
        elif self.folder:
            self.folder.begin(self._progress())

    def _progress(self) -> dict[str, Any]:
        counts = {"seed": self.seed, "draws": self.tally.draws, "nextCheck": self.next_check}
        stones = self.stones and vars(self.stones)
        return {"fingerprint": self.fingerprint, **counts, "chains": self.chains, "stones": stones}

    @property
    def behind(self) -> list[Health]:
        """What has not met the rule, the worst first."""
        late = (each for each in self.healths if each.ess < self.plan.ess or each.rhat > MOST_RHAT)
        return sorted(late, key=lambda each: -max(self.plan.ess / each.ess, (each.rhat - 1) / (MOST_RHAT - 1)))

    @property
    def is_converged(self) -> bool:
        return self.tally.draws >= FIRST_CHECK and all(map(is_warm, self.chains)) and not self.behind

    def go(self, apply: Apply) -> None:
        with until(self.plan.deadline):
            glimpses = self._warm_up(apply)
            if all(map(is_warm, self.chains)):
                self._draw(apply)
            why_stopped = cause() if is_due() else None
        self.tell("summarising")
        self.has_draws = self.tally.draws > 0
        if not self.has_draws:  # neither the files nor the checkpoint get these
            for draws in glimpses or [self._present_draws()]:
                self.tally.add(draws)
        if not (self.tally.draws == self.next_check and self.healths):
            self.healths = self.tally.health()
        self._warn(why_stopped)

    def find_marginal(self, apply: Apply) -> None:
        """Stones that an earlier run laid are kept, if they were as precise."""
        size = min(self.plan.ess, self.tally.draws * self.plan.chains)
        if not (self.has_draws and all(map(is_warm, self.chains))):
            warn("the run ended before the marginal likelihood was found")
            return
        if not (self.stones and self.stones.size == size):
            self.stones = Stones.at_posterior(self.chains, size, float(self.tally.numbers()[1].std()))
        while (power := self.stones.power) is not None:
            self.tell(f"marginal likelihood, at a power of {power:.2g}")
            if not (outcomes := _whole(apply, self.stones.segments())):
                hint = "go on with --resume" if self.folder else "with -o DIR, --resume would go on from here"
                warn(f"the run ended before the marginal likelihood was found, at a power of {power:.2g}", hint=hint)
                return
            self.stones = self.stones.stepped(power, outcomes)
            if self.folder:
                self.folder.checkpoint(self._progress())
        self.marginal = self.stones.estimate()

    def _round(self, apply: Apply, chains: list[Stored], most: int) -> list[Outcome]:
        seconds, start = min(ROUND_SECONDS, self.plan.deadline.seconds_left / 3), time.monotonic()
        sweeps = min(most, max(1, round(self.speed * seconds)))
        outcomes = _whole(apply, [Segment(chain, sweeps) for chain in chains])
        self.speed = min(sweeps / (time.monotonic() - start + 1e-9), 8 * sweeps / ROUND_SECONDS + 2 * self.speed)
        return outcomes

    def _warm_up(self, apply: Apply) -> list[tuple[Draw, ...]]:
        """It gives a few late draws of each chain, for a run that is stopped before it has any others."""
        glimpses = [deque[Draw](maxlen=2 * GLIMPSES) for _ in self.chains]
        while cold := [number for number, chain in enumerate(self.chains) if not is_warm(chain)]:
            self.tell("warming up, sweep {sweeps:,} of {warmUp:,}".format(**self.chains[cold[0]]))
            if not (outcomes := self._round(apply, [self.chains[number] for number in cold], 1 << 30)):
                break
            for number, outcome in zip(cold, outcomes):
                self.chains[number] = outcome.chain
                glimpses[number] += outcome.draws
            if self.folder:
                self.folder.checkpoint(self._progress())
        later_half = math.ceil(min(map(len, glimpses)) / 2)
        return list(zip(*(list(own)[len(own) - later_half :] for own in glimpses)))

    def _present_draws(self) -> tuple[Draw, ...]:
        """Chains that have not begun are all at the start."""
        if "values" not in self.chains[0]:
            return (self.runner.present_draw(self.chains[0]),) * len(self.chains)
        return tuple(map(self.runner.present_draw, self.chains))

    def _draw(self, apply: Apply) -> None:
        tally, most = self.tally, self.plan.draws or math.ceil(PATIENCE * self.plan.ess)
        while True:
            if tally.draws == self.next_check:
                self.healths = tally.health()
                if self.is_converged:
                    return
                shortfall = self.plan.ess / min(each.ess for each in self.behind)
                self.next_check = math.ceil(tally.draws * min(max(1.05 * shortfall, 1.2), 2))
            if tally.draws >= most:
                return
            self.tell(f"draw {tally.draws:,}" + "".join(f", slowest {x.name}: {_shortly(x)}" for x in self.behind[:1]))
            if not (outcomes := self._round(apply, self.chains, min(most, self.next_check) - tally.draws)):
                return
            self.chains = [outcome.chain for outcome in outcomes]
            self._count(outcomes)
            for draws in zip(*(outcome.draws for outcome in outcomes)):
                tally.add(draws)
            if self.folder:
                self.folder.save(self._progress(), [outcome.draws for outcome in outcomes])

    def _count(self, outcomes: Iterable[Outcome]) -> None:
        for name, *counts in (usage for outcome in outcomes for usage in outcome.usage):
            _, *before = self.usage.get(name, Usage(name, 0, 0, 0.0))
            self.usage[name] = Usage(name, *map(operator.add, before, counts))

    def _warn(self, why_stopped: str | None) -> None:
        if fault := next((chain["fault"] for chain in self.chains if chain["fault"]), ""):
            warn(f"the priors allow values that the model cannot use, and those are left out: {fault}")
        if gap := self.runner.discrepancy(self.chains[0]):
            message = f"these draws may be wrong: the last has a log-posterior that is {gap:.3g} from what eval gives"
            warn(message, hint="--backend numpy is slow but safe")
        if self.is_converged:
            return
        hint = "go on with --resume and a higher limit" if self.folder else "let it run longer"
        if not (self.has_draws or "values" in self.chains[0]):
            why = f"{why_stopped} before the first sweep, and these are only the starting values"
        elif not (self.has_draws and all(map(is_warm, self.chains))):
            why = f"{why_stopped} in the warm-up"
        elif not self.behind:
            why = f"it has fewer than {FIRST_CHECK} draws"
        else:
            why = "; ".join(f"{each.name} has {_shortly(each)}" for each in self.behind[:NAMED])
            if others := self.behind[NAMED:]:
                why += f"; and {len(others)} more fall short of {self.plan.ess:g} or {MOST_RHAT}"
            if self.behind[0].rhat > 1.2 and self.tally.draws > 20 * FIRST_CHECK:
                hint = "the chains may be on different peaks, as when the parts of a mixture can change places"
        warn(f"the run has not converged, so these summaries may be wrong: {why}", hint=hint)


def _shortly(health: Health) -> str:
    return f"an effective size of {health.ess:.0f} and an R-hat of {health.rhat:.3f}"


def _whole(apply: Apply, segments: list[Segment]) -> list[Outcome]:
    """The chains keep in step, so a round that a stop cuts short gives nothing."""
    outcomes = [outcome for outcome in apply(segments) if outcome]
    return outcomes if len(outcomes) == len(segments) else []
