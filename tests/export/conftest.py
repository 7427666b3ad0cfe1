import os
import re
import shutil
import subprocess
import warnings
from xml.etree import ElementTree

import pytest

import spforth
from spforth.export import export

FILES = {
    "abc.nex": "#NEXUS\nbegin data; dimensions ntax=3 nchar=6; format datatype=dna;\n"
    "matrix\nA ACGTAC\nB ACGTAT\nC ACTTCC\n; end;\nbegin sets; charset tail = 3-6; end;\n",
    "twenty.dat": "1 " * 190 + "0.05 " * 20,
    "sparse.dat": "0 " + "1 " * 189 + "0.05 " * 20,
    "abc.nwk": "((A:1,B:1):2,C:3);",
    "abc.csv": "taxon,mass\nA,1.5\nB,-2\nC,4\n",
}
PRELUDE = """
1 Exponential "rate" ~  : rate "rate" var ;
: DATA "abc.nex" readAlignment ;  : TREE "abc.nwk" readTree ;  : ABC [ "A" "B" "C" ] taxonSet ;
: EVEN [ 0.25 0.25 0.25 0.25 ] ;  : YULE 1 Yule "t" ~ "t" var ;  : EVOLVE PhyloCTMC "x" ~ DATA "x" observe ;
"""


@pytest.fixture
def exported(tmp_path, monkeypatch):
    """Exports a program in a folder of small data files, and gives the result and the warnings' messages."""
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)

    def run(program, format, output=None):
        graph = spforth.loads(PRELUDE + program)._graph
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = export(graph, format, name="model", output=output)
        assert all(warning.message.line for warning in caught)
        return result, [warning.message.message for warning in caught]

    return run


def _trace(arguments, folder, log):
    """BEAST may exit with 0 after a fatal error, so only the log and the screen count."""
    java = f"-Duser.home={folder} -Dfile.encoding=UTF-8 -Dbeast.debug=true -XX:TieredStopAtLevel=1"
    (folder / log).unlink(missing_ok=True)
    done = subprocess.run(
        arguments,
        cwd=folder,
        env=os.environ | {"JAVA_TOOL_OPTIONS": java},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
        timeout=120,
        check=False,
    )
    assert (folder / log).exists(), done.stdout[-3000:]
    assert not re.search("incorrectly calculated|Exception|Error in command|ERROR", done.stdout), done.stdout[-3000:]
    names, *rows = (line.split("\t") for line in (folder / log).read_text("utf-8").splitlines() if line[0] not in "#[")
    return [{name: float(cell) for name, cell in zip(names, row) if name} for row in rows]


@pytest.fixture
def beast(folder):
    """Runs an export, and gives the rows of its trace."""
    if not shutil.which("beast2-mcmc"):
        pytest.skip("BEAST 2 is not installed")

    def run(text, steps=0, every=1000):
        """Sample 0 is logged after one proposal, so with no steps an operator that cannot move outweighs the rest."""
        root = ElementTree.fromstring(text)
        chain = root.find("run")
        chain.set("chainLength", str(steps))
        chain.find("logger").set("logEvery", str(every))
        if not steps:
            ElementTree.SubElement(chain.find("state"), "stateNode", id="idle", spec="RealParameter", value="0")
            idle = {"parameter": "@idle", "windowSize": "0", "weight": "1e100"}
            ElementTree.SubElement(chain, "operator", idle, spec="RealRandomWalkOperator")
        ElementTree.ElementTree(root).write(folder / "model.xml", "utf-8")
        return _trace(["beast2-mcmc", "-java", "-overwrite", "-seed", "1", "model.xml"], folder, "model.log")

    return run


@pytest.fixture
def mrbayes(folder):
    """Runs an export with these options of mcmc and any commands around it, and gives the rows of its trace."""
    if not shutil.which("mb"):
        pytest.skip("MrBayes is not installed")

    def run(text, options="ngen=1 samplefreq=1", first="", then=""):
        chain = f"mcmcp nruns=1 nchains=1; {first} mcmc {options}; {then} end;\n"
        seeded = text.replace("set autoclose", "set seed=1 swapseed=1 autoclose")
        (folder / "model.nex").write_text(seeded[: seeded.rindex("mcmc ")] + chain)
        return _trace(["mb", "model.nex"], folder, "model.nex.p")

    return run
