"""How Numba compiles, caches and calls the functions that `arrays.py` decorates."""
