"""Special functions in logs, with accurate derivatives of every order."""
