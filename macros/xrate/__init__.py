"""xrate's grammars, expanded as xrate expands them. All of its quirks are in this package."""

from spforth.macros.expansion import Options
from spforth.macros.xrate.expander import XrateExpander
from spforth.macros.xrate.lists import render
from spforth.text.source import Source


def expand(source: Source, options: Options) -> str:
    with XrateExpander(source, options) as expander:
        return "".join(render(member) + "\n" for member in expander.expand(source))
