"""Fit 10,000 simulated data sets at once, and count how often the interval covers the true R."""

import time

import numpy as np

import jssr

strength = jssr.Weibull(shape=3.0, scale=10.0)
stress = jssr.Weibull(shape=2.0, scale=6.0)
truth = jssr.reliability(strength, stress)
x, y = strength.sample(0, (10_000, 30)), stress.sample(1, (10_000, 30))
model = jssr.Model(jssr.Weibull(), jssr.Weibull())

began = time.perf_counter()
fits = jssr.fit_many(model, strength=x, stress=y)
lower, upper = fits.interval()
seconds = time.perf_counter() - began

print(f"\n{fits}\n")
print(f"true R {truth:.4f}, mean estimate {fits.reliability().mean():.4f}")
print(f"the 95% interval covers it in {np.mean((lower < truth) & (truth < upper)):.1%} of the fits")
print(f"{seconds:.2f} s for the fits and intervals, any compilation included")
