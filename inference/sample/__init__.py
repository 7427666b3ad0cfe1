"""Draw from the posterior: chains run in rounds, until every quantity has its effective size and they agree."""

import math
import operator
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spforth.inference.sample.chain import Outcome, Runner, Segment
from spforth.inference.sample.files import Folder
from spforth.inference.sample.marginal import marginal
from spforth.inference.sample.position import Usage
from spforth.inference.sample.storing import Stored, from_format_1, is_warm
from spforth.inference.sample.tally import FEWEST_JUDGED, Health, Tally
from spforth.inference.workers import Workers
from spforth.text.errors import Error, warn

MOST_RHAT = 1.01
FIRST_CHECK = 100  # draws
PATIENCE = 500  # times the effective size: the draws of a chain at which a run gives up
ROUND_SECONDS = 2.0
GLIMPSE = 0.4  # of a time limit: what is kept for drawing, if the warm-up is not going to end within it
Apply = Callable[[Iterable[Segment]], Iterator[Outcome]]


@dataclass(frozen=True)
class Plan:
    ess: float
    draws: int | None
    seconds: float | None
    chains: int
    seed: int | None
    marginal: bool
    folder: Path | None
    resume: bool

    def __post_init__(self) -> None:
        limits = {"ess": self.ess, "draws": self.draws, "seconds": self.seconds, "chains": self.chains}
        for name in (name for name, limit in limits.items() if limit is not None and not 0 < limit < math.inf):
            raise Error(f"{name} must be a positive number, but got {limits[name]}")
        if self.resume and not self.folder:
            raise Error("only a run that is written to a folder can be resumed")


class Run:
    """A chain's draws do not depend on how it is cut into rounds, and the checks come at set numbers of them."""

    def __init__(
        self, runner: Runner, plan: Plan, stored: Stored | None, fingerprint: str, tell: Callable[[str], None]
    ) -> None:
        """`stored` is the checkpoint from which it goes on."""
        self.runner, self.plan, self.tell = runner, plan, tell
        self.deadline = time.monotonic() + (plan.seconds or math.inf)
        self.recorder = runner.ready().recorder
        self.tally, self.healths = Tally(self.recorder, plan.chains, plan.ess), list[Health]()
        self.folder = Folder(plan.folder, self.recorder, plan.chains) if plan.folder else None
        self.is_interrupted = False
        self.marginal: dict[str, float] = {}
        self.speed = 0.0  # sweeps a second
        self.usage: dict[str, Usage] = {}  # after the warm-up
        self.fingerprint = fingerprint
        self.next_check = stored["nextCheck"] if stored else FIRST_CHECK
        if stored:
            self.seed = stored["seed"]
            self.chains: list[Stored] = stored["chains"]
            if stored["format"] == 1:
                self.chains = [from_format_1(chain, stored["draws"], runner.warm_up) for chain in self.chains]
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
        return {"fingerprint": self.fingerprint, **counts, "chains": self.chains}

    @property
    def behind(self) -> list[Health]:
        """What has not met the rule, the worst first."""
        late = (each for each in self.healths if each.ess < self.plan.ess or each.rhat > MOST_RHAT)
        return sorted(late, key=lambda each: -max(self.plan.ess / each.ess, (each.rhat - 1) / (MOST_RHAT - 1)))

    @property
    def is_converged(self) -> bool:
        return self.tally.draws >= FIRST_CHECK and all(map(is_warm, self.chains)) and not self.behind

    def go(self, workers: Workers) -> None:
        try:
            with workers.holding(self.runner) as apply:
                self._warm_up(apply)
                self._draw(apply)
                if self.plan.marginal and all(map(is_warm, self.chains)):
                    size, spread = (
                        min(self.plan.ess, self.tally.draws * self.plan.chains),
                        float(self.tally.numbers()[1].std()),
                    )
                    self.marginal = marginal(apply, self.chains, size, max(spread, 1), self.tell)
        except KeyboardInterrupt:
            if not self.tally.draws:
                raise
            self.is_interrupted, self.healths = True, self.tally.health()
        self._warn()

    def _round(self, apply: Apply, chains: list[Stored], most: int) -> list[Outcome]:
        seconds, start = min(ROUND_SECONDS, (self.deadline - time.monotonic()) / 3), time.monotonic()
        sweeps = min(most, max(1, round(self.speed * seconds)))
        outcomes = list(apply(Segment(chain, sweeps) for chain in chains))
        self.speed = min(sweeps / (time.monotonic() - start), 8 * sweeps / ROUND_SECONDS + 2 * self.speed)
        return outcomes

    def _warm_up(self, apply: Apply) -> None:
        while cold := [number for number, chain in enumerate(self.chains) if not is_warm(chain)]:
            needed = max(chain["warmUp"] - chain["sweeps"] for chain in self.chains)
            left = self.deadline - time.monotonic()
            if left < GLIMPSE * (self.plan.seconds or 0) and left * self.speed < needed:
                return
            self.tell("warming up, sweep {sweeps:,} of {warmUp:,}".format(**self.chains[cold[0]]))
            outcomes = self._round(apply, [self.chains[number] for number in cold], 1 << 30)
            with _uninterrupted():
                for number, outcome in zip(cold, outcomes):
                    self.chains[number] = outcome.chain
                if self.folder:
                    self.folder.save(self._progress(), [[] for _ in self.chains])

    def _draw(self, apply: Apply) -> None:
        tally, most = self.tally, self.plan.draws or math.ceil(PATIENCE * self.plan.ess)
        if not all(map(is_warm, self.chains)):  # a glimpse, which the files and the checkpoint do not get
            sweeps = max(FEWEST_JUDGED, min(most, int(self.speed * (self.deadline - time.monotonic()))))
            early = apply(
                Segment(chain | {"warmUp": min(chain["sweeps"], chain["warmUp"])}, sweeps) for chain in self.chains
            )
            for draws in zip(*(outcome.draws for outcome in early)):
                tally.add(draws)
            most = 0
        while True:
            if tally.draws == self.next_check:
                with _uninterrupted():  # an import would swallow it
                    self.healths = tally.health()
                if self.is_converged:
                    return
                shortfall = self.plan.ess / min(each.ess for each in self.behind)
                self.next_check = math.ceil(tally.draws * min(max(1.05 * shortfall, 1.2), 2))
            if tally.draws >= most or (time.monotonic() > self.deadline and tally.draws >= FEWEST_JUDGED):
                break
            self.tell(f"draw {tally.draws:,}" + "".join(f", slowest {x.name}: {_shortly(x)}" for x in self.behind[:1]))
            outcomes = self._round(apply, self.chains, min(most, self.next_check) - tally.draws)
            with _uninterrupted():
                self.chains = [outcome.chain for outcome in outcomes]
                self._count(outcomes)
                for draws in zip(*(outcome.draws for outcome in outcomes)):
                    tally.add(draws)
                if self.folder:
                    self.folder.save(self._progress(), [outcome.draws for outcome in outcomes])
        self.healths = tally.health()

    def _count(self, outcomes: Iterable[Outcome]) -> None:
        for name, *counts in (usage for outcome in outcomes for usage in outcome.usage):
            _, *before = self.usage.get(name, Usage(name, 0, 0, 0.0))
            self.usage[name] = Usage(name, *map(operator.add, before, counts))

    def _warn(self) -> None:
        if fault := next((chain["fault"] for chain in self.chains if chain["fault"]), ""):
            warn(f"the priors allow values that the model cannot use, and those are left out: {fault}")
        if gap := self.runner.discrepancy(self.chains[0]):
            message = f"these draws may be wrong: the last has a log-posterior that is {gap:.3g} from what eval gives"
            warn(message, hint="--backend numpy is slow but safe")
        if self.plan.marginal and not self.marginal:
            warn("the run ended before the marginal likelihood was found")
        if self.is_converged:
            return
        hint = "go on with --resume and a higher limit" if self.folder else "let it run longer"
        if not all(map(is_warm, self.chains)):
            why = "the time ran out in the warm-up"
        elif not self.behind:
            why = f"it has fewer than {FIRST_CHECK} draws"
        else:
            why = "; ".join(f"{each.name} has {_shortly(each)}" for each in self.behind[:3])
            why += f"; and {len(self.behind) - 3} more fall short of {self.plan.ess:g} or {MOST_RHAT}" * (
                len(self.behind) > 3
            )
            if self.behind[0].rhat > 1.2 and self.tally.draws > 20 * FIRST_CHECK:
                hint = "the chains may be on different peaks, as when the parts of a mixture can change places"
        warn(f"the run has not converged, so these summaries may be wrong: {why}", hint=hint)


def _shortly(health: Health) -> str:
    return f"an effective size of {health.ess:.0f} and an R-hat of {health.rhat:.3f}"


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ctrl-C waits, so that the summaries, the files and the checkpoint agree."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed: list[object] = []
    before = signal.signal(signal.SIGINT, lambda *details: pressed.append(details))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
    if pressed:
        signal.raise_signal(signal.SIGINT)
