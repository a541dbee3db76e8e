"""The uniformly minimum variance unbiased estimator for Weibulls with a common known shape.

``X**c`` is then a shifted exponential. Given the total time on test ``V`` of ``n`` failures, one
unit is distributed as ``mu**c + V Beta(1, n - 1)``, and the estimator is the probability that such
a strength exceeds such a stress.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jssr._errors import InputError
from jssr._families.base import Distribution
from jssr._families.weibull import Exponential, Weibull, WeibullTheta
from jssr._families.wrappers import Truncated
from jssr._model.layout import ParameterSpace
from jssr._samples.rows import Rows

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)
_INSTEAD = 'Use jssr.fit with method="mle".'


class _Unit(NamedTuple):
    start: np.ndarray
    total: np.ndarray
    failures: np.ndarray

    def remaining(self, point: np.ndarray) -> np.ndarray:
        return np.clip(1 - (point - self.start) / self.total, 0.0, 1.0)


def _shape_and_start(label: str, dist: Distribution) -> tuple[float, float]:
    base, start = dist, 0.0
    if isinstance(dist, Truncated) and dist.upper is None:
        base, start = dist.dist, max(dist.lower, 0.0)
    shapes = {Exponential: lambda _: 1.0, Weibull: lambda d: d.shape, WeibullTheta: lambda d: d.c}
    shape = shapes[type(base)](base) if type(base) in shapes else None
    if shape is None or len(base._free()) != 1:
        raise InputError(
            f"{label}: the UMVUE needs an Exponential, or a Weibull whose shape is known and "
            "whose scale "
            f"is free, truncated below or not; {dist!r} is neither. {_INSTEAD}"
        )
    return shape, start


def check_umvue(space: ParameterSpace, data: Sequence[Rows]) -> None:
    """Raise unless the UMVUE is known for this model and these kinds of sample."""
    if len(space.templates) != 2 or space.layout.is_shared(0):
        raise InputError(
            f"The UMVUE is for one strength and one stress that share nothing. {_INSTEAD}"
        )
    (first, _), (second, _) = map(_shape_and_start, space.labels, space.templates)
    if first != second:
        raise InputError(
            f"The UMVUE needs a common shape, not {first:g} and {second:g}. {_INSTEAD}"
        )
    for label, rows in zip(space.labels, data, strict=True):
        if not rows.has_gamma_time_on_test:
            raise InputError(
                f"{label}: the UMVUE needs a complete, type II or progressive sample, or upper "
                f"records, which this {rows.kind.__name__} sample is not. {_INSTEAD}"
            )


def umvue_of(space: ParameterSpace, data: Sequence[Rows]) -> np.ndarray:
    """The estimate for each row; NaN where a side has fewer than two failures."""
    largest = np.maximum(*(rows.terms.x.max(1, keepdims=True) for rows in data))
    units = []
    for label, dist, rows in zip(space.labels, space.templates, data, strict=True):
        shape, start = _shape_and_start(label, dist)
        terms = rows.terms
        leaving = terms.density if terms.above is None else terms.density + terms.above
        origin = (start / largest) ** shape
        total = np.sum(leaving * ((terms.x / largest) ** shape - origin), 1, keepdims=True)
        failures = terms.density.sum(1, keepdims=True)
        units.append(_Unit(origin, total, np.where(failures > 1, failures, np.nan)))
    strength, stress = units
    low = np.maximum(strength.start, stress.start)
    room = [np.maximum(unit.start + unit.total - low, 0.0) for unit in units]
    # The integrand falls at least this fast, so the range can be cut where it is below exp(-40).
    with np.errstate(divide="ignore", invalid="ignore"):
        rate = (strength.failures - 1) / room[0] + (stress.failures - 2) / room[1]
    length = np.fmin(np.minimum(*room), 40 / rate)
    point = low + length * (_NODES + 1) / 2
    density = (
        (stress.failures - 1) / stress.total * stress.remaining(point) ** (stress.failures - 2)
    )
    inner = (
        length
        / 2
        * (density * strength.remaining(point) ** (strength.failures - 1))
        @ _WEIGHTS[:, None]
    )
    return np.clip(1 - stress.remaining(low) ** (stress.failures - 1) + inner, 0.0, 1.0)[:, 0]
