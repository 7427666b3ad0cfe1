"""The model's tables and chains as Likely's objects."""

from typing import Any

from spforth.forth.dialects.likely.values import Native, Object, Receiver, Symbol, gather, is_sequence, mismatch
from spforth.model.components.chains import HMM, Chain, MarkovChain
from spforth.model.components.tables import CondProb, Prob, key
from spforth.model.values import Vector, is_number
from spforth.text.errors import Error


def entry(*parts: Any) -> tuple[Any, ...]:
    """An outcome, perhaps a given, and a probability."""
    if not is_number(parts[-1]):
        raise mismatch("Prob", "a number for each probability", parts[-1])
    return parts


class Table(Object):
    def __init__(self, *entries: tuple[Any, ...]) -> None:
        super().__init__("Prob")
        rows = [[_outcome(part) for part in parts] for parts in entries]
        self.outcomes = [parts[0] for parts in entries]
        self.model: Any = Prob(rows) if len(rows[0]) == 2 else CondProb(rows)
        self.messages["prob"] = Native("prob", len(rows[0]) - 1, lambda *x: self.model.probability(*map(_outcome, x)))


def markov(initial: Any, transitions: Any) -> Object:
    chain = MarkovChain(
        _model(initial, Prob, "markov", "initial"), _model(transitions, CondProb, "markov", "transitions")
    )
    return _object("markov", chain)


def hmm(initial: Any, transitions: Any, emissions: Any) -> Object:
    chain = HMM(
        _model(initial, Prob, "hmm", "initial"),
        _model(transitions, CondProb, "hmm", "transitions"),
        _model(emissions, CondProb, "hmm", "emissions"),
    )
    as_listed = {key(_outcome(state)): state for state in reversed(initial.outcomes + transitions.outcomes)}

    def viterbi(sequence: Any) -> Vector:
        return gather(as_listed[key(state)] for state in chain.viterbi(_observed(chain, sequence, "viterbi")))

    made = _object("hmm", chain)
    made.messages["viterbi"] = Native("viterbi", 1, viterbi)
    return made


def _object(name: str, chain: Chain) -> Object:
    def loglikelihood(sequence: Any) -> float:
        return float(chain.log_density(_observed(chain, sequence, "loglikelihood")))

    made = Object(name)
    made.messages["loglikelihood"] = Native("loglikelihood", 1, loglikelihood)
    return made


def _model(table: Any, kind: type, word: str, role: str) -> Any:
    wanted = f"a Prob {'without' if kind is Prob else 'with'} | for {role}"
    if not isinstance(table, Table):
        raise mismatch(word, wanted, table)
    if not isinstance(table.model, kind):
        raise Error(f"{word} needs {wanted}, but got one {'with' if kind is Prob else 'without'}")
    return table.model


def _observed(chain: Chain, sequence: Any, word: str) -> Any:
    if not is_sequence(sequence):
        raise mismatch(word, "a sequence", sequence)
    return chain.accept(_outcome(sequence))


def _outcome(value: Any) -> Any:
    """As the model takes it, where a symbol is its name."""
    if isinstance(value, Vector):
        return [_outcome(item) for item in value]
    if isinstance(value, Symbol):
        return value.name
    if isinstance(value, Receiver):
        raise mismatch("an outcome", "a symbol, string, number, Boolean or sequence", value)
    return value
