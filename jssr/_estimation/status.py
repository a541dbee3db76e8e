"""How a fit ended."""

from enum import IntEnum

import numpy as np


class Status(IntEnum):
    """Ordered by severity: a model fitted in parts has the worst status among them."""

    CONVERGED = 0
    BOUNDARY = 1
    UNCONVERGED = 2
    UNDEFINED = 3
    UNBOUNDED = 4
    INVALID = 5


NAMES = np.array([status.name.lower() for status in Status])


def succeeded(status: np.ndarray) -> np.ndarray:
    return status <= Status.BOUNDARY
