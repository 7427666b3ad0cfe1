"""Arrays in, arrays out: no words, graph or files."""
