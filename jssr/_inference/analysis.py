"""A batch of fits with their covariance and their targets, each worked out once."""

import numpy as np

from jssr._estimation.covariance import covariance_of
from jssr._estimation.estimate import Estimates
from jssr._inference.bounds import delta_stderr, normal_bounds, unless_degenerate
from jssr._inference.likelihood.stationary import Nonlinearity, nonlinearity, principal_axes
from jssr._model.evaluate import Linked, linked_at
from jssr._model.functional import Functional
from jssr._runtime.lazy import Memo, cached_property

#: With a greater standard error than this, on its log scale, a parameter is poorly determined,
#: and the data may not rule out a limit of the family.
LOOSE = 1.0
#: With fewer failures than this for each parameter, the likelihood's contours may be far from
#: ellipses, however many censored units there are.
_ELLIPTICAL = 10


class Analysis:
    """The covariance is from the ``expected`` information if that is set, or else the observed."""

    def __init__(self, fits: Estimates, expected: bool = False) -> None:
        self.fits, self.expected = fits, expected
        self._linked: Memo[Functional, Linked] = Memo()
        self._stderrs: Memo[Functional, np.ndarray] = Memo()
        self._nonlinearity: Memo[Functional, Nonlinearity] = Memo()

    @cached_property
    def covariance(self) -> np.ndarray:
        return covariance_of(self.fits, self.expected)

    @property
    def at_boundary(self) -> np.ndarray:
        """``[row, parameter]``: whether it is at a boundary."""
        return (self.fits.optimum.divergence != 0) | self.fits.optimum.fixed

    @property
    def threshold_at_extreme(self) -> np.ndarray:
        """Rows in which a threshold is estimated by the least or the greatest value."""
        edges = np.array(self.fits.space.layout.edges)
        return np.any(self.at_boundary & (edges != 0) & (self.fits.optimum.divergence != -edges), 1)

    @cached_property
    def coordinate_stderr(self) -> np.ndarray:
        """``[row, coordinate]``: of the unconstrained coordinates; NaN at a boundary."""
        with np.errstate(invalid="ignore"):
            return np.where(
                self.at_boundary, np.nan, np.sqrt(np.einsum("nii->ni", self.covariance))
            )

    @property
    def interior(self) -> np.ndarray:
        """Rows whose fits are well away from any boundary."""
        return np.all(self.coordinate_stderr / self.fits.optimum.unit < LOOSE, 1)

    @property
    def failures_per_parameter(self) -> np.ndarray:
        """Each row's failures over its free parameters, on the side where that is least."""
        fits, ratios = self.fits, []
        for rows, slots in zip(fits.data, fits.space.layout.slots, strict=True):
            terms = rows.terms
            failures = np.maximum(terms.density, 0) + np.maximum(terms.weight("between"), 0)
            ratios += [failures.sum(1) / len(slots)] if slots else []
        return np.min(ratios or [fits.data[0].sizes], 0)  # a copula alone has the pairs

    def _nearly_quadratic(self) -> np.ndarray:
        """Rows whose likelihood regions are about ellipsoids in the coordinates."""
        return self.interior & (self.failures_per_parameter >= _ELLIPTICAL)

    @property
    def axes(self) -> np.ndarray:
        """``[row, axis, coordinate]``: the covariance's principal axes, a standard error long."""
        return principal_axes(self.covariance, self.fits.optimum.unit)

    def parameter_bounds(self, method: str, p: np.ndarray) -> np.ndarray:
        """``[probability, parameter, row]``, by ``"wald"`` or ``"transformed"``."""
        fits = self.fits
        with np.errstate(invalid="ignore", over="ignore"):
            in_coordinates = normal_bounds(fits.optimum.u, self.coordinate_stderr, p)
            bounds = np.array(
                [fits.space.transform(fits.limits).natural(bound.T, np) for bound in in_coordinates]
            )
            wald = normal_bounds(fits.natural().T, (self.coordinate_stderr * fits.jacobians()).T, p)
        return np.where(np.isinf(wald), bounds, wald) if method == "wald" else bounds

    def linked(self, functional: Functional) -> Linked:
        """A target at each fit, with its gradient."""
        if functional not in self._linked:
            fits = self.fits
            self._linked[functional] = linked_at(
                fits.space, functional, fits.optimum.u, fits.limits, 1
            )
        return self._linked[functional]

    def linked_stderr(self, functional: Functional) -> np.ndarray:
        """The delta method's standard error of a target on its link's scale."""
        if functional not in self._stderrs:
            stderr = delta_stderr(self.linked(functional).gradient, self.covariance)
            self._stderrs[functional] = unless_degenerate(stderr, self.at_boundary.any(1))
        return self._stderrs[functional].copy()

    def nonlinearity(self, functional: Functional) -> Nonlinearity:
        """The rows in which a target is far from linear in the coordinates."""
        if functional not in self._nonlinearity:
            stderr = self.linked_stderr(functional)
            self._nonlinearity[functional] = nonlinearity(
                self.fits,
                functional,
                self.linked(functional),
                self.covariance,
                stderr,
                self._nearly_quadratic,
            )
        return self._nonlinearity[functional]

    def stderr(self, functional: Functional) -> np.ndarray:
        """The delta method's standard error of a target."""
        return functional.link.derivative(self.linked(functional).value) * self.linked_stderr(
            functional
        )
