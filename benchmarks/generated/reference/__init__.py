"""Slow, plain answers in NumPy and SciPy. Nothing here may import jssr or JAX."""
