import warnings

import pytest

import spforth
from spforth.export import export

FILES = {
    "abc.nex": "#NEXUS\nbegin data; dimensions ntax=3 nchar=6; format datatype=dna;\n"
    "matrix\nA ACGTAC\nB ACGTAT\nC ACTTCC\n; end;\nbegin sets; charset tail = 3-6; end;\n",
    "twenty.dat": "1 " * 190 + "0.05 " * 20,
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
