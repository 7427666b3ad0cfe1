"""Other source languages, each a front end that compiles to the one machine.

A dialect is a package with `run(source, write, allow_native)`, which gives the final stack as JSON holds it.
If it has `expand(source)`, that is what `spforth expand` prints.
"""
