"""The hot loops in Numba. Importing a module here compiles it, or loads it from Numba's cache."""
