"""The stack machine, and the Forth that compiles to it."""
