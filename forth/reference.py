"""The dictionary as text, for `see`, `spforth words` and the reference page."""

from collections.abc import Iterable

from spforth.forth.code import Word

TITLES = {
    "program": "Defined by the program",
    "variables": "Model variables",
    "data": "Data",
    "partitions": "Partitions and discrete characters",
    "distributions": "Distributions",
    "mixtures": "Mixtures",
    "birth_death": "Tree priors",
    "coalescents": "Tree priors",
    "tree_priors": "Tree priors",
    "dating": "Dates",
    "trees": "Nodes and ages",
    "clocks": "Clocks",
    "substitution": "Substitution models",
    "variation": "Classes of sites and branches",
    "site_rates": "Rates across sites",
    "sequences": "Sequence evolution",
    "traits": "Continuous traits",
    "tables": "Tables of probabilities",
    "chains": "Markov chains",
    "constraints": "Constraints",
    "terms": "Terms",
    "arithmetic": "Numbers and logic",
    "collections": "Vectors",
    "stack": "The stack",
    "control": "Branches and loops",
    "quotations": "Quotations",
    "defining": "Definitions",
    "output": "Printing",
}


def grouped(words: Iterable[Word]) -> dict[str, list[Word]]:
    groups: dict[str, list[Word]] = {title: [] for title in TITLES.values()}
    for word in words:
        groups.setdefault(TITLES.get(word.group, word.group.capitalize()), []).append(word)
    return {title: members for title, members in groups.items() if members}


def overview(words: Iterable[Word]) -> str:
    sections = (
        "\n".join([title, *(f"  {word.name:24}{word.comment}".rstrip() for word in members)])
        for title, members in grouped(words).items()
    )
    return "\n\n".join(sections)


def describe(word: Word) -> str:
    if word.source:
        inferred = f"  // takes {word.effect.takes}, leaves {word.effect.gives}" if word.effect else ""
        return word.source + inferred * (not word.comment)
    lines = word.help.split("\n")
    if word.example:
        lines += [f"Example: {word.example[0]}" + f"  // {word.example[1]}" * bool(word.example[1])]
    return "\n".join([f"{word.name} {word.comment}", *(f"    {line}".rstrip() for line in lines)])


def reference_page(words: Iterable[Word]) -> str:
    parts = [
        "# Words",
        "`spforth words NAME` prints the same. A stack effect lists inputs, then outputs, topmost last.",
    ]
    for title, members in grouped(words).items():
        parts += [f"## {title}", "```text\n" + "\n\n".join(map(describe, members)) + "\n```"]
    return "\n\n".join(parts)
