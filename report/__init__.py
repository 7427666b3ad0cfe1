"""Pictures of results, and the page that holds them. They need matplotlib, which is slow to import."""

import os
import sys
from contextlib import suppress

# Jupyter gives its child processes a backend that they may lack, and matplotlib's import then fails. Files need none.
if "matplotlib" not in sys.modules and (_backend := os.environ.pop("MPLBACKEND", None)):
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = _backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = _backend
