"""Point estimation: criteria, starting values, the search for an optimum, and its covariance."""
