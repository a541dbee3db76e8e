"""From the formulas that a family states to its tails, density and quantiles, and their checks."""
