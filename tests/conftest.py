import os
import re

import pytest
from hypothesis import HealthCheck, settings

from spforth.cli import main
from support.programs import Finished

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


@pytest.fixture
def command(capsys):
    """Runs the command line in this process."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return Finished(status, out, re.sub("spforth: compiling .*\n", "", err))  # which only the first run says

    return run


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
