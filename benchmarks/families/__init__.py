"""The families of the benchmarks: as users write them, and as the SciPy peers do."""
