"""Bayesian inference, on the same likelihood and reliability functional as everything else."""
