"""`&scheme`: real Guile, in a sandboxed process that starts when a program first needs it."""

DIRECTIVES = ("&scheme", "&scheme-discard")
