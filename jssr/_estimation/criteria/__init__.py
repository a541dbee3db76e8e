"""What an estimator minimises: the likelihood, the other built-in criteria, and a user's."""
