"""jssr and its peers side by side on the same data. Run ``python -m benchmarks.speed``."""
