"""Dates, coalescents, terms and Pagel's lambda."""

import itertools
import math

from scipy import integrate

from support.components import THREE, Density, Value

FILES = {"dates.csv": "name,date\nA,2021-01-01\nB,2020-01-01\nC,2019-01-01\n"}
DATED = "((A:3,B:2):1,C:2);"
TIP_AGES, JOINS = [0, 1, 2], [3, 4]
INLINE = '[ [ "A" 2021 ] [ "B" "2020-01-01" ] [ "C" 2019 ] ]'
SHOWN = '"term" = [ "term" var 0 ] 0 vectorElement'  # a named term as a plain value


def coalescent(size, tips=TIP_AGES, joins=JOINS):
    """The definition, by quadrature."""
    total = -sum(math.log(size(age)) for age in joins)
    for start, end in itertools.pairwise(sorted({*tips, *joins})):
        lineages = sum(age <= start for age in tips) - sum(age <= start for age in joins)
        total -= math.comb(lineages, 2) * integrate.quad(lambda t: 1 / size(t), start, end)[0]
    return total


DENSITIES = [
    Density("Coalescent", f'2 Coalescent {INLINE} "dates" with', DATED, lambda: coalescent(lambda t: 2)),
    Density(
        "Coalescent", '2 Coalescent 0.3 "growthRate" with', DATED, lambda: coalescent(lambda t: 2 / math.exp(0.3 * t))
    ),
    Density(
        "Coalescent", '2 Coalescent -0.3 "growthRate" with', DATED, lambda: coalescent(lambda t: 2 * math.exp(0.3 * t))
    ),
    Density("Skyline", "[ 2 5 ] [ 1 1 ] Skyline", DATED, lambda: coalescent(lambda t: 2 if t <= 3 else 5)),
]

VALUES = [
    Value("Pagel", f"{THREE} 0.25 Pagel", "((A:2.5,B:2.5):0.5,C:3.0);"),
    Value("readDates", '"dates.csv" "date" readDates', "dates of 3 taxa"),
    Value("datesInNames", '[ "A_1" "C" sequence "B_2" "T" sequence ] "_(.)" datesInNames', "dates of 2 taxa"),
    Value("NodeDate", f'2 Coalescent {INLINE} "dates" with "t" ~ "t" var [ "B" ] MRCA NodeDate', 2020),
    Value("Density", f"3 2 Exponential Density {SHOWN}", f"term of {math.log(2) - 6:.6g}"),
    Value("Potential", f"2.5 Potential {SHOWN}", "term of 2.5"),
]

OPERATIONS = [("lgamma", [5], math.log(24))]

CONSTRAINTS = [("Monophyly", f'{THREE} [ "A" "B" ]', f'{THREE} [ "A" "C" ]')]
