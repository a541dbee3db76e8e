"""Copulas: the dependence between a strength and a stress, apart from their distributions."""
