"""A whole `spforth fit` of GTR+G beside IQ-TREE's: python benchmarks/fitting.py [ALIGNMENT TREE]"""

import json
import re
import sys
import tempfile

from timing import EXAMPLES, SPFORTH, process, race, report

MODEL = """(&include recipes.sp) 10 Exponential BranchLengths "tree" ~ "tree" var "gtr" GTR+G "sequences" ~"""

if __name__ == "__main__":
    alignment, tree = sys.argv[1:] or (EXAMPLES / "primates.nex", EXAMPLES / "primates.nwk")
    with tempfile.TemporaryDirectory() as folder:
        settings = ["-m", "GTR+FO+G4", "-me", "0.0001", "-nt", "1", "-redo", "-pre", f"{folder}/run"]
        runners = {
            "spforth": process(SPFORTH, "fit", "--json", "-e", MODEL, "--alignment", alignment, "--tree", tree),
            "IQ-TREE": process("iqtree2", "-s", alignment, "-te", tree, *settings),
        }
        report("fit", race(runners))
        peer = re.findall(r"BEST SCORE FOUND : (\S+)", runners["IQ-TREE"]())[0]
        print(f"log-likelihoods: spforth {json.loads(runners['spforth']())['logLikelihood']:.3f}, IQ-TREE {peer}")
