"""Expand an xrate grammar over 1,000 and 10,000 columns: python benchmarks/macros.py GRAMMAR [XRATE]

GRAMMAR is grammars/site_specific.eg of DART (github.com/ihh/dart), and XRATE its xrate program, if you have built it.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import SPFORTH


def cost(*arguments: object) -> tuple[float, float]:
    """The least user seconds and peak megabytes of three runs."""
    usages = []
    for _ in range(3):
        with subprocess.Popen(list(map(str, arguments)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
            _, status, usage = os.wait4(child.pid, 0)
        assert status == 0, arguments
        usages.append(usage)
    return min(usage.ru_utime for usage in usages), min(usage.ru_maxrss for usage in usages) / 1e3


def alignment(folder: str, columns: int) -> Path:
    path, row = Path(folder, f"{columns}.stk"), "ACGT" * (columns // 4)
    path.write_text(f"# STOCKHOLM 1.0\n#=GF NH (a:1,b:1);\na {row}\nb {row}\n//\n")
    return path


def show(title: str, this: tuple[float, float], base: tuple[float, float]) -> None:
    ratios = f"{this[0] / base[0]:.2f} and {this[1] / base[1]:.2f} times the first row"
    print(f"{title:24}{this[0]:6.2f} s {this[1]:6.0f} MB   {ratios}", flush=True)


if __name__ == "__main__":
    grammar, *xrate = sys.argv[1:]
    with tempfile.TemporaryDirectory() as folder:
        short, long = alignment(folder, 1_000), alignment(folder, 10_000)
        show("spforth, 1,000 columns", base := cost(SPFORTH, "expand", grammar, "--alignment", short), base)
        if xrate:
            show("xrate, 1,000 columns", cost(*xrate, short, "-g", grammar, "-x", os.devnull, "--noannotate"), base)
        show("spforth, 10,000 columns", cost(SPFORTH, "expand", grammar, "--alignment", long), base)
