"""How a fit ended."""

from enum import IntEnum

import numpy as np

from jssr._numerics.arrays import Array


class Status(IntEnum):
    """Ordered by severity: a model fitted in parts has the worst status among them."""

    CONVERGED = 0
    BOUNDARY = 1
    SUSPECT = 2  # a posterior whose diagnostics are bad
    UNCONVERGED = 3
    UNDEFINED = 4
    IMPROPER = 5
    UNBOUNDED = 6
    INVALID = 7


NAMES = np.array([status.name.lower() for status in Status])


def succeeded(status: Array) -> Array:
    return status <= Status.SUSPECT
