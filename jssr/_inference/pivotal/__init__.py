"""The machinery of the ``"pivot"`` interval."""
