"""How a fit ended."""

from enum import IntEnum

import numpy as np

from jssr._runtime.arrays import Array


class Status(IntEnum):
    """How a fit ended, as ``Solution.status`` holds it. ``Fit.status`` is its lower-case name.

    ``CONVERGED`` is 0 and ``BOUNDARY`` is 1. ``SUSPECT`` and ``IMPROPER`` are for posteriors.
    The others have no estimate. A model that is fitted in parts has the greatest code among them.
    """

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
    """Whether each status is one that comes with an estimate."""
    return status <= Status.SUSPECT
