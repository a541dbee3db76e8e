"""Intervals from the likelihood ratio: the profile, r* and the calibrated interval.

``constrained`` defines the signed root ``r`` and computes it at a value of the target, and
``inversion`` finds the value at which ``r`` equals a critical value. ``profile`` takes that
critical value from the normal distribution, and ``calibration`` from resamples. Read them in that
order.
"""
