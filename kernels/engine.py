"""How likelihoods are computed."""

from dataclasses import dataclass

from spforth.text.errors import Error

BACKENDS = ("auto", "numpy", "numba")


@dataclass(frozen=True)
class Engine:
    """No choice here changes a result by more than rounding."""

    backend: str = "auto"
    threads: int = 1

    def __post_init__(self) -> None:
        if self.backend not in BACKENDS:
            raise Error(f"there is no backend {self.backend}", hint=f"choose from {', '.join(BACKENDS)}")
        if not (isinstance(self.threads, int) and self.threads > 0):
            raise Error(f"threads must be a positive integer, but got {self.threads!r}")


NUMPY = Engine("numpy")
