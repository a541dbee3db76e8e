"""Simulation studies: their definition, execution, storage and tables."""
