"""The built-in words, one module for each vocabulary. Importing a module declares its words."""

from spforth.forth.dictionary import BUILT_IN
from spforth.forth.words import collections, components, control, defining, output, quotations, stack, variables

__all__ = ["BUILT_IN", "collections", "components", "control", "defining", "output", "quotations", "stack", "variables"]
