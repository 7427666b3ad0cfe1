"""Start-up, calls and large models: python benchmarks/language.py"""

import sys

from timing import EXAMPLES, SPFORTH, process, race, report

import spforth

FIB = ": fib dup 1 > if dup 1 - fib swap 2 - fib + then ; 29 fib"
HIERARCHY = '0 1 Normal "mean" ~ (&foreach-integer I (2 N) "mean" var 1 Normal (&cat "x" I) ~)'


def fib(n: int) -> int:
    return fib(n - 1) + fib(n - 2) if n > 1 else n


def evaluate(variables: int) -> float:
    return spforth.loads(HIERARCHY, defines={"N": variables}).evaluate().log_prior


if __name__ == "__main__":
    imports = process(sys.executable, "-c", "import numpy, networkx, scipy.special")
    report("start-up", race({"eval": process(SPFORTH, "eval", EXAMPLES / "primates.sp"), "imports": imports}, 10))
    assert spforth.run(FIB).stack == [fib(29)]
    report("29 fib", race({"spforth": lambda: spforth.run(FIB), "CPython": lambda: fib(29)}, 20))
    report("variables", race({"50,000": lambda: evaluate(50_000), "5,000": lambda: evaluate(5_000)}, 3))
