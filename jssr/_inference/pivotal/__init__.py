"""The machinery of the ``"pivot"`` interval, whose method is described in ``../pivots.py``.

``groups`` finds each part's group of transformations, and ``tables`` the distribution of its
pivots. ``transformed`` evaluates the target at transformed parameters, ``lines`` gives the
distribution of that value, and ``confidence`` puts these together.
"""
