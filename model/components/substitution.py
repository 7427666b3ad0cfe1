"""Substitution models. Each rate matrix has a mean rate of 1 at equilibrium."""

from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from spforth.kernels.transitions import stationary
from spforth.model import types
from spforth.model.catalogue import CATALOGUE, Arguments, component
from spforth.model.components.data import CODON_FREQUENCIES
from spforth.model.nodes import Call, fixed_value, unaliased
from spforth.model.slopes import Slope
from spforth.model.types import Alignment, Anything, Boolean, Count, NonNegativeReal, PositiveReal, QMatrix, Simplex
from spforth.model.values import RateMatrix, brief, items_of, show
from spforth.phylo import alphabets
from spforth.phylo.formats import paml_matrix
from spforth.phylo.genetic_codes import sense_codons
from spforth.text.errors import Error, count
from spforth.text.files import read_source
from spforth.text.limits import ITEMS
from spforth.text.source import locate

BaseFrequencies = Annotated[np.ndarray, types.SIMPLEX.sized(4)]
ResidueFrequencies = Annotated[np.ndarray, types.SIMPLEX.sized(20)]
ExchangeRates = Annotated[np.ndarray, types.vector_of(types.NON_NEGATIVE, 6)]
Rows = Annotated[list[np.ndarray], types.VectorType("Matrix", item=types.vector_of(types.REAL))]

EQUAL = np.full(4, 0.25)
PAIRS = np.array([[0, 0, 1, 2], [0, 0, 3, 4], [1, 3, 0, 5], [2, 4, 5, 0]])
KAPPAS = (1, "kappa", 1, 1, "kappa", 1)  # for each pair
TRANSITIONS = ({"A", "G"}, {"C", "T"})
DIAGONAL_TOLERANCE = 1e-3
AMBIGUITY_ROUNDS = 20


def _reversible(exchange: np.ndarray, frequencies: np.ndarray, alphabet: alphabets.Alphabet) -> RateMatrix:
    return RateMatrix.normalised(exchange * frequencies, frequencies, alphabet)


def _reversible_slopes(slope: Slope, matrix: RateMatrix, exchange: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of the exchangeabilities and of the frequencies."""
    of_rates, of_frequencies = matrix.unscaled_slopes(slope)
    return of_rates * matrix.frequencies, of_frequencies + (of_rates * exchange).sum(axis=0)


def _gtr_slopes(slope: Slope, matrix: RateMatrix, rates: np.ndarray, base_frequencies: np.ndarray) -> Slope:
    of_exchange, of_frequencies = _reversible_slopes(slope, matrix, rates[PAIRS])
    return {"rates": np.bincount(PAIRS.ravel(), of_exchange.ravel()), "base_frequencies": of_frequencies}


def _hky_slopes(slope: Slope, matrix: RateMatrix, kappa: float = 1, base_frequencies: np.ndarray = EQUAL) -> Slope:
    found = _gtr_slopes(slope, matrix, np.array([1, kappa, 1, 1, kappa, 1]), base_frequencies)
    return found | {"kappa": found["rates"][1] + found["rates"][4]}


@component("JC69")
def jc69() -> QMatrix:
    """Jukes and Cantor's model: all changes between nucleotides are equally likely."""
    return hky(1, EQUAL)


@component("K80", slopes=_hky_slopes, lowering=("reversible", *KAPPAS, *EQUAL))
def k80(kappa: PositiveReal) -> QMatrix:
    """Kimura's model: transitions are kappa times as fast as transversions."""
    return hky(kappa, EQUAL)


@component("F81", slopes=_hky_slopes, lowering=("reversible", 1, 1, 1, 1, 1, 1, "baseFrequencies"))
def f81(base_frequencies: BaseFrequencies) -> QMatrix:
    """Felsenstein's model: the frequencies of A, C, G and T differ."""
    return hky(1, base_frequencies)


@component("HKY", slopes=_hky_slopes, lowering=("reversible", *KAPPAS, "baseFrequencies"))
def hky(kappa: PositiveReal, base_frequencies: BaseFrequencies) -> QMatrix:
    """Hasegawa, Kishino and Yano's model: K80's kappa with F81's frequencies."""
    return gtr(np.array([1, kappa, 1, 1, kappa, 1]), base_frequencies)


@component("GTR", slopes=_gtr_slopes, ignores_scale_of="rates", lowering=("reversible", "rates", "baseFrequencies"))
def gtr(rates: ExchangeRates, base_frequencies: BaseFrequencies) -> QMatrix:
    """The general time-reversible model; the rates are AC AG AT CG CT GT, and only their ratios count.

    Q[i, j] = rate(i, j) baseFrequencies[j]
    """
    return _reversible(rates[PAIRS], base_frequencies, alphabets.NUCLEOTIDES)


@cache
def _published(name: str) -> tuple[np.ndarray, np.ndarray]:
    numbers = np.loadtxt(Path(__file__).with_name(f"{name}.txt"))
    return numbers[:-1], numbers[-1] / numbers[-1].sum()


def _protein(name: str, frequencies: np.ndarray | None) -> RateMatrix:
    exchange, own = _published(name)
    return _reversible(exchange, own if frequencies is None else frequencies, alphabets.AMINO_ACIDS)


def _protein_slopes(name: str, slope: Slope, matrix: RateMatrix, base_frequencies: np.ndarray) -> Slope:
    return {"base_frequencies": _reversible_slopes(slope, matrix, _published(name)[0])[1]}


@component("WAG", slopes=partial(_protein_slopes, "wag"))
def wag(base_frequencies: ResidueFrequencies | None = None) -> QMatrix:
    """Whelan and Goldman's (2001) model of the amino acids ARNDCQEGHILKMFPSTWYV."""
    return _protein("wag", base_frequencies)


@component("JTT", slopes=partial(_protein_slopes, "jtt"))
def jtt(base_frequencies: ResidueFrequencies | None = None) -> QMatrix:
    """Jones, Taylor and Thornton's (1992) model of amino acids."""
    return _protein("jtt", base_frequencies)


@component("LG", slopes=partial(_protein_slopes, "lg"))
def lg(base_frequencies: ResidueFrequencies | None = None) -> QMatrix:
    """Le and Gascuel's (2008) model of amino acids."""
    return _protein("lg", base_frequencies)


def _read_once(arguments: Arguments) -> Arguments:
    """So that the file is read with the program, even if the frequencies are random."""
    if isinstance(path := fixed_value(arguments["path"]), PamlFile):
        return arguments
    return {**arguments, "path": PamlFile.at(path)}


class PamlFile(str):
    """A path that holds what was found there."""

    exchange: np.ndarray
    frequencies: np.ndarray

    @classmethod
    def at(cls, path: str) -> "PamlFile":
        file = cls(path)
        file.exchange, file.frequencies = paml_matrix.read(read_source(locate(path)))
        return file


def _file_slopes(slope: Slope, matrix: RateMatrix, path: PamlFile, **_: np.ndarray) -> Slope:
    return {"base_frequencies": _reversible_slopes(slope, matrix, path.exchange)[1]}


@component("readRateMatrix", slopes=_file_slopes, revise=_read_once, release=2)
def read_rate_matrix(
    path: Annotated[PamlFile, types.STRING], base_frequencies: ResidueFrequencies | None = None
) -> QMatrix:
    """The amino acid model in one of PAML's .dat files: 190 exchangeabilities, 20 frequencies and then any text."""
    frequencies = path.frequencies if base_frequencies is None else base_frequencies
    return _reversible(path.exchange, frequencies, alphabets.AMINO_ACIDS)


@component("F3x4", awaits_options=True, estimates=lambda _: 9, release=2)
def f3x4(alignment: Alignment, genetic_code: Count = 1) -> Simplex:
    """Codon frequencies from those of the bases at each position, over the sense codons; codeml's CodonFreq 2.

    As in codeml, an ambiguous base is shared among those that it allows. Under GY94 it takes that model's code.
    """
    alphabet, bases = alphabets.codons(genetic_code), alphabets.NUCLEOTIDES.encode(alignment)
    codons = len(alphabet.encode(alignment).columns)  # without any last column of stops
    found = np.ones(len(alphabet.states))
    for position in range(3):
        seen = np.bincount(bases.codes[:, position : 3 * codons : 3].ravel(), minlength=len(bases.table))
        shares = EQUAL
        for _ in range(AMBIGUITY_ROUNDS):
            shares = shares * (
                (seen / np.maximum(bases.table @ shares, 1e-300) * ~bases.table.all(axis=1)) @ bases.table
            )
            shares = shares / max(shares.sum(), 1e-300)
        found *= shares[["ACGT".index(codon[position]) for codon in alphabet.states]]
    if not found.any():
        raise Error("F3x4 finds no sense codon to count")
    return found / found.sum()


@cache
def _codon_changes(genetic_code: int) -> np.ndarray:
    """For each pair of sense codons: whether one base differs, by a transition, and changing the amino acid."""
    code = sense_codons(genetic_code)
    changes = np.zeros((3, len(code), len(code)), dtype=bool)
    for i, source in enumerate(code):
        for j, target in enumerate(code):
            if len(differing := [{a, b} for a, b in zip(source, target) if a != b]) == 1:
                changes[:, i, j] = True, differing[0] in TRANSITIONS, code[source] != code[target]
    return changes


def _count_codons(arguments: Arguments) -> Arguments:
    """The model decides the alphabet, so `empiricalFrequencies` under GY94 counts codons, and both use its code."""
    source = unaliased(arguments["codonFrequencies"])
    counter = source.component if isinstance(source, Call) else None
    if counter in (CATALOGUE["empiricalFrequencies"], CODON_FREQUENCIES):
        counter = CODON_FREQUENCIES
    elif counter is not CATALOGUE["F3x4"] or "geneticCode" in source.arguments or "geneticCode" not in arguments:
        return arguments
    inputs = {"alignment": source.arguments["alignment"], "geneticCode": arguments.get("geneticCode", 1)}
    return {**arguments, "codonFrequencies": Call(counter, inputs, source.origin)}


def _gy94_slopes(
    slope: Slope, matrix: RateMatrix, omega: float, kappa: float = 2.0, genetic_code: int = 1, **_: np.ndarray
) -> Slope:
    single, transition, replacement = _codon_changes(genetic_code)
    by_kappa, by_omega = single * np.where(transition, kappa, 1), single * np.where(replacement, omega, 1)
    of_exchange, of_frequencies = _reversible_slopes(slope, matrix, by_kappa * by_omega)
    of_omega, of_kappa = np.vdot(of_exchange, by_kappa * replacement), np.vdot(of_exchange, by_omega * transition)
    return {"omega": of_omega, "kappa": of_kappa, "codon_frequencies": of_frequencies}


@component("GY94", revise=_count_codons, awaits_options=True, slopes=_gy94_slopes)
def gy94(
    omega: NonNegativeReal, codon_frequencies: Simplex, kappa: PositiveReal = 2.0, genetic_code: Count = 1
) -> QMatrix:
    """Goldman and Yang's codon model; the frequencies are the sense codons' in the order AAA, AAC, ...

    Q[i, j] = codonFrequencies[j] if one base differs, times kappa for a transition, times omega for a new amino acid
    """
    single, transition, replacement = _codon_changes(genetic_code)
    if len(codon_frequencies) != len(single):
        needed = f"{len(single)} codonFrequencies under genetic code {genetic_code}"
        raise Error(f"GY94 needs a Simplex of {needed}, but got {len(codon_frequencies)}")
    exchange = single * np.where(transition, kappa, 1) * np.where(replacement, omega, 1)
    return _reversible(exchange, codon_frequencies, alphabets.codons(genetic_code))


@component("Mk")
def mk(states: Count) -> QMatrix:
    """Lewis's model of morphology: all changes between the symbols 0, 1, ... are equally likely."""
    if states < 2:
        raise Error("Mk needs at least 2 states")
    ITEMS.check(states**2, "this rate matrix")
    return _reversible(np.ones((states, states)), np.full(states, 1 / states), alphabets.symbols(states))


def _matrix_slopes(slope: Slope, q: RateMatrix, **_: Any) -> Slope:
    """A change dQ moves the equilibrium by -pi dQ (Q - 1 pi)^-1."""
    of_rates, of_frequencies = q.unscaled_slopes(slope)
    pull = np.linalg.lstsq(q.rates - q.frequencies, of_frequencies, rcond=0)[0]
    return {"matrix": of_rates + q.frequencies[:, None] * (pull[:, None] - pull) / q.speed}


@component("RateMatrix", slopes=_matrix_slopes, ignores_scale_of="matrix")
def rate_matrix(matrix: Rows, states: Anything | None = None, normalized: Boolean = True) -> QMatrix:
    """Any rates, reversible or not; row i holds those out of state i, and the diagonal may be left at 0.

    4 states are nucleotides, 20 amino acids and 61 codons; any other number reads the symbols 0, 1, ...
    states names them otherwise, as one string of symbols or a vector. With normalized false the rates stay as written.
    """
    if len(matrix) < 2 or any(len(row) != len(matrix) for row in matrix):
        shape = f"{count(len(matrix), 'row')} of {brief([len(row) for row in matrix])} items"
        raise Error(f"RateMatrix needs a square matrix of at least 2 states, but got {shape}")
    rates = np.array(matrix)
    diagonal = rates.diagonal().copy()
    np.fill_diagonal(rates, 0)
    for row, column in np.argwhere(rates < 0):
        raise Error(f"RateMatrix has the negative rate {rates[row, column]:g} in row {row}, column {column}")
    leaving = rates.sum(axis=1)
    for row in np.flatnonzero((diagonal != 0) & (abs(diagonal + leaving) > DIAGONAL_TOLERANCE * leaving)):
        message = f"RateMatrix needs rows that sum to 0, but row {row} sums to {diagonal[row] + leaving[row]:g}"
        raise Error(message, hint="a diagonal of 0 is filled in for you")
    if (frequencies := stationary(rates)) is None:
        raise Error("RateMatrix has no single stationary distribution: some states cannot reach each other")
    alphabet = alphabets.with_states(len(rates)) if states is None else _named_states(states, len(rates))
    if normalized:
        return RateMatrix.normalised(rates, frequencies, alphabet)
    if not leaving.any():
        raise Error("RateMatrix needs a rate above 0")
    return RateMatrix(rates - np.diag(leaving), frequencies, alphabet, 1.0, is_scaled=False)


def _named_states(states: Any, size: int) -> alphabets.Alphabet:
    if (items := list(states) if isinstance(states, str) else items_of(states)) is None:
        raise Error(f"RateMatrix needs a string or a vector for its states, but got {brief(states)}")
    if len(names := tuple(map(show, items))) != size or len(set(names)) != size:
        raise Error(f"RateMatrix needs {size} different states, but got {brief(states)}")
    return alphabets.named(names)
