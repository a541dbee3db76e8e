"""The integral for R, for any system, with or without a copula."""
