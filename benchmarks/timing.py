"""What the benchmarks share."""

import math
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path

SPFORTH = str(Path(sys.executable).with_name("spforth"))
EXAMPLES = Path(__file__).parents[1] / "examples"


def race(runners: Mapping[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """Each runner's best seconds. They take turns, so that a busy moment on the machine costs them alike."""
    best = dict.fromkeys(runners, math.inf)
    for _ in range(rounds):
        for name, run in runners.items():
            start = time.perf_counter()
            run()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def process(*arguments: object) -> Callable[[], str]:
    return lambda: subprocess.run(list(map(str, arguments)), check=True, capture_output=True, text=True).stdout


def report(title: str, seconds: Mapping[str, float]) -> None:
    """Print the times, and the first as a multiple of the second."""
    first, second, *_ = seconds.values()
    times = "   ".join(f"{name} {time:.3f} s" for name, time in seconds.items())
    print(f"{title:26}{times}   ratio {first / second:.2f}", flush=True)
