"""Intervals from the likelihood ratio: the profile, r* and the calibrated interval."""
