"""A walk round a tree, which keeps one message on each branch. Numba compiles it, and mistypes `:=`."""
