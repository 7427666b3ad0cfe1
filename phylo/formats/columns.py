"""The columns of a log that hold one vector, in the order of its items."""

import re

# pi(A){2}, pi[A], freqs.1, freqs[1], frequencies1 or rateAC. In MrBayes, braces hold the partitions.
NAME = re.compile(r"(?P<stem>.*?)(?P<parts>\{[^{}]*\})?", re.DOTALL)
LABEL = re.compile(r"\((?P<enclosed>[^()]+)\)|\[(\w+)\]|[._]?(\w+)")
BASES = {"a": 0, "c": 1, "g": 2, "t": 3, "u": 3}
_RESIDUES = "ala arg asn asp cys gln glu gly his ile leu lys met phe pro ser thr trp tyr val"
RESIDUES = {name: index for names in ("arndcqeghilkmfpstwyv", _RESIDUES.split()) for index, name in enumerate(names)}


def members(columns: list[str], name: str) -> list[int]:
    """By their numbers or their states. Other labels count only in parentheses, and keep the file's order."""
    stem, parts = _split(name)
    labels: dict[int, str] = {}
    enclosed = []
    for index, (own_stem, own_parts) in enumerate(map(_split, columns)):
        if own_parts == parts and own_stem.startswith(stem) and (found := LABEL.fullmatch(own_stem, len(stem))):
            labels[index] = found[found.lastindex or 0].lower()
            enclosed += [index] * bool(found["enclosed"])
    if numbers := {index: int(label) for index, label in labels.items() if label.isdecimal() and len(label) < 10}:
        set_off = [index for index in numbers if not columns[index][len(stem)].isdecimal()]  # v1.2 is v1's, v12 is not
        return sorted(set_off or numbers, key=numbers.__getitem__)
    readings = ({i: key for i, label in labels.items() if (key := read(label))} for read in (_bases, _residues))
    states = max(readings, key=len)
    if len(states) < 4 or not states.keys() >= set(enclosed):
        return enclosed
    unordered = {index: sorted(key) for index, key in states.items()}
    is_symmetric = all(len(key) == 2 for key in states.values()) and len({*map(tuple, unordered.values())}) == len(
        states
    )
    return sorted(states, key=(unordered if is_symmetric else states).__getitem__)


def _split(name: str) -> tuple[str, str | None]:
    found = NAME.fullmatch(name)
    return (found["stem"], found["parts"]) if found else (name, None)


def _bases(label: str) -> list[int]:
    """A base, a pair or a codon."""
    letters = re.sub(r"[\W_]", "", label)
    return [BASES[letter] for letter in letters] if len(letters) < 4 and set(letters) <= BASES.keys() else []


def _residues(label: str) -> list[int]:
    names = re.split(r"[\W_]+", label)
    return [RESIDUES[name] for name in names] if set(names) <= RESIDUES.keys() else []
