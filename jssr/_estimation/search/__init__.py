"""From starting values to an optimum with its status."""
