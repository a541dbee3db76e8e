"""Factors of the likelihood that join several samples, such as a copula's."""
