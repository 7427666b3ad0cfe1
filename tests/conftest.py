import os

from hypothesis import HealthCheck, settings

# SPFORTH_FUZZ=100 runs a hundred times the examples, from a fresh seed.
FUZZ = int(os.environ.get("SPFORTH_FUZZ", "1"))
settings.register_profile(
    "spforth",
    max_examples=50 * FUZZ,
    derandomize=FUZZ == 1,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("spforth")
