"""The posterior density for each row of a batch, its mode, and the normal approximation there.

Up to a constant, the log density of the unconstrained coordinates ``u`` is

    log likelihood(theta(u)) + log prior(theta(u)) + sum(log |d theta_i / d u_i|),

and that of the parameters ``theta`` lacks the last term, the Jacobian. Its negative is an objective
like any criterion's, so the mode is found by the same searches as a fit.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jssr._estimation.criteria.objective import LIKELIHOOD, FitData, Misfit, RowFunction
from jssr._estimation.fitting import default_starts, problems_of
from jssr._estimation.search import searches
from jssr._estimation.search.optimum import Optimum, minimise
from jssr._estimation.search.parts import in_parts
from jssr._estimation.search.searches import Problems
from jssr._estimation.status import Status
from jssr._inference.bayes.jeffreys import experiments, log_jeffreys
from jssr._inference.bayes.joint import JointPrior
from jssr._inference.bayes.priors import (
    Resolved,
    default_spread,
    has_user_code,
    log_density,
    peaks,
    traced,
)
from jssr._model.layout import Layout, ParameterSpace, Part, Transform
from jssr._numerics.derivatives import Scalars
from jssr._runtime.arrays import Array, DeviceArray, take
from jssr._samples.rows import Rows
from jssr._samples.schemes.expected import Expected

#: The combinations of the priors' peaks multiply, so only this many are searched from.
_MOST_STARTS = 64
#: A mode with less mass than this, relative to the heaviest, need not be covered.
_NEGLIGIBLE_MASS = 1e-7
#: Every other mode is put within this many standard deviations, which a first grid spans.
_COVERED_DEVIATIONS = 5.0


class _PosteriorShared(NamedTuple):
    """What the objective needs that is the same for every row."""

    templates: Any
    priors: tuple[Any, ...]
    joint: JointPrior | None


class _PosteriorRow(NamedTuple):
    """What it needs of one row, or of a batch. ``LogPosterior`` describes the fields."""

    data: Any
    limits: Array
    centre: Array
    spread: Array
    expected: tuple[Expected | None, ...]


@dataclass(frozen=True)
class NegativeLogPosterior:
    """The objective, as a function of ``u``.

    With ``in_coordinates`` the density is that of ``u``; otherwise it is that of the parameters.
    """

    layout: Layout
    in_coordinates: bool = True

    def transform(self, shared: _PosteriorShared, row: _PosteriorRow) -> Transform:
        return Transform(self.layout, shared.templates, row.limits)

    def log_prior(
        self, shared: _PosteriorShared, row: _PosteriorRow, u: Scalars, theta: Scalars
    ) -> Array:
        """The log prior at one point, which is given both as ``u`` and as ``theta``."""
        transform = self.transform(shared, row)
        total, log_jacobians = log_jeffreys(transform, row.expected, u), transform.log_jacobians(u)
        if shared.joint is not None:
            total += shared.joint.log_density([jnp.asarray(value, float) for value in theta])
        for n, (prior, log_jacobian) in enumerate(zip(shared.priors, log_jacobians, strict=True)):
            if prior is None:  # the default is a normal density of u, not one of theta
                z = (u[n] - row.centre[n]) / row.spread[n]
                total -= z**2 / 2 + (0.0 if self.in_coordinates else log_jacobian)
            else:
                log_prior = log_density(prior, theta[n])
                total += log_prior + (log_jacobian if self.in_coordinates else 0.0)
        return total

    def build(self, shared: _PosteriorShared, row: _PosteriorRow) -> RowFunction:
        misfit = Misfit(self.layout).build(shared.templates, FitData(row.data, row.limits))
        natural = self.transform(shared, row).natural

        def minus_log_density(u: Scalars) -> DeviceArray:
            return misfit(u) - self.log_prior(shared, row, u, natural(u))

        return RowFunction(lambda _: minus_log_density, misfit.size)


class _Inseparable(ParameterSpace):
    """A model under a joint prior, which may make any parameter depend on any other."""

    def parts(self) -> list[Part]:
        sides, positions = range(len(self.labels)), range(self.layout.size)
        return [Part(ParameterSpace(*self), list(sides), list(positions))]


@dataclass(frozen=True, eq=False)
class LogPosterior:
    """A model with its priors and a batch of data."""

    #: The model, with each parameter confined to its prior's support.
    space: ParameterSpace
    #: For each free parameter; ``None`` for the default prior.
    priors: tuple[Any, ...]
    #: The same for a kernel, with any code of the user's traced.
    pinned_priors: tuple[Any, ...]
    data: list[Rows]
    #: The bounds that the data put on thresholds.
    limits: Array
    #: The means and standard deviations of the default priors, ``[row, coordinate]``.
    centre: np.ndarray
    spread: np.ndarray
    #: For each side that has Jeffreys' prior, the expected log-likelihood of its design.
    expected: tuple[Expected | None, ...]
    joint: JointPrior | None
    #: The whole model, with the parameters' full ranges.
    model: ParameterSpace

    @classmethod
    def of(cls, resolved: Resolved, data: Sequence[Rows], rows: np.ndarray) -> "LogPosterior":
        """The density of a batch, in which only ``rows`` hold valid data."""
        model, space, priors, joint = resolved
        shape = len(data[0]), space.layout.size
        density = cls(
            space,
            priors,
            tuple(traced(prior) if has_user_code(prior) else prior for prior in priors),
            list(data),
            space.limits([side.terms for side in data]),
            np.zeros(shape),
            np.ones(shape),
            experiments(space, priors, data, rows),
            joint,
            model,
        )
        for part in density.parts():
            if len(rows) and any(priors[n] is None for n in part.positions):
                block = np.ix_(rows, np.array(part.positions))
                centre, spread = density.of_part(part, rows)._default_prior()
                density.centre[block], density.spread[block] = centre, spread
        return density

    def _default_prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The default prior's mean, which is the average starting value, and its spread."""
        centre, unscaled = self.starts(along_ridges=False).mean(1), self.space.layout.unscaled
        unit = np.ones_like(centre)
        if any(unscaled):  # the first step of a search measures the natural unit of a location
            likelihood = problems_of(self.space, self.data, self.limits, LIKELIHOOD)
            unit = searches.run_newton(likelihood, centre, np.arange(len(centre)), (1,)).unit
        return centre, default_spread(centre, unit, unscaled)

    @property
    def _factorised(self) -> ParameterSpace:
        return self.space if self.joint is None else _Inseparable(*self.space)

    def parts(self) -> list[Part]:
        """The groups of free parameters that are independent in the posterior."""
        return [part for part in self._factorised.parts() if part.positions]

    def of_part(self, part: Part, rows: Any = slice(None)) -> "LogPosterior":
        """The marginal posterior of one of the ``parts``, for some of the rows."""
        space, sides, positions = part
        data = [self.data[side][rows] for side in sides]
        return LogPosterior(
            space,
            tuple(self.priors[n] for n in positions),
            tuple(self.pinned_priors[n] for n in positions),
            data,
            space.limits([side.terms for side in data]),
            self.centre[rows][:, positions],
            self.spread[rows][:, positions],
            take(tuple(self.expected[side] for side in sides), rows),
            self.joint,
            self.model,
        )

    def problems(self, in_coordinates: bool = True) -> Problems:
        """The negative log density of every row, in the form that searches and kernels take."""
        _, templates, (data, limits), width = problems_of(
            self.space, self.data, self.limits, LIKELIHOOD
        )
        return Problems(
            NegativeLogPosterior(self.space.layout, in_coordinates),
            _PosteriorShared(templates, self.pinned_priors, self.joint),
            _PosteriorRow(data, limits, self.centre, self.spread, self.expected),
            width + sum(side.hazard.shape[1] for side in self.expected if side is not None),
        )

    def starts(
        self, rows: np.ndarray | None = None, search: bool = False, along_ridges: bool = True
    ) -> np.ndarray:
        """The starting points of a maximum likelihood fit, ``[row, start, coordinate]``."""
        rows = np.arange(len(self.centre)) if rows is None else rows
        return default_starts(self.space, self.data, self.limits, rows, search, along_ridges)

    def mode(self, status: np.ndarray, in_coordinates: bool = True, cover: bool = False) -> Optimum:
        """The mode of each row that has not failed yet.

        With ``cover``, a posterior with several modes gets a centre and a covariance that cover
        them all, as a grid or a sampler needs.
        """

        def mode_of(part: Part, rows: Any) -> Optimum:
            marginal = self.of_part(part, rows)
            mode = minimise(
                marginal.problems(in_coordinates),
                marginal.starts(),
                lambda unconverged: marginal.starts(unconverged, search=True),
            )
            return _cover_all_modes(marginal, mode) if cover else mode

        return in_parts(
            self._factorised, status, lambda parts, rows: [mode_of(part, rows) for part in parts]
        )

    def natural(self, u: np.ndarray, owners: Any = slice(None)) -> np.ndarray:
        """The parameters ``[point, parameter]`` at points that belong to the rows ``owners``."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.stack(self.space.transform(take(self.limits, owners)).natural(u.T, np), 1)


def _modes_from_peaks(
    density: LogPosterior, mode: Optimum, prior_peaks: list[np.ndarray]
) -> list[Optimum]:
    """The modes that are reached from each combination of the peaks of multimodal priors."""
    multimodal = [n for n, values in enumerate(prior_peaks) if len(values) > 1]
    axes, modes = density.space.transform(density.limits).axes(), []
    combinations = itertools.product(*(prior_peaks[n] for n in multimodal)) if multimodal else ()
    for values in itertools.islice(combinations, _MOST_STARTS):
        start = mode.u.copy()
        for n, value in zip(multimodal, values, strict=True):
            coordinate = axes[n].coordinate(value, np)
            start[:, n] = np.where(np.isfinite(coordinate), coordinate, start[:, n])
        modes.append(minimise(density.problems(), start[:, None]))
    return modes


def _cover_all_modes(density: LogPosterior, mode: Optimum) -> Optimum:
    """One normal distribution that covers the modes that priors with peaks or corners give.

    Each mode's normal approximation is weighted by its mass under Laplace's method. The result has
    the mean and covariance of that mixture, with the covariance widened to reach the light modes.
    A search that stopped unconverged, as at a corner of a prior, is good enough here, since the
    quadrature and the sampler each check their own result.
    """
    prior_peaks = list(map(peaks, density.priors, density.space.layout.ranges))
    if not any(map(len, prior_peaks)):
        return mode
    acceptable = [Status.CONVERGED, Status.UNCONVERGED]
    with np.errstate(all="ignore"):
        modes = [mode, *_modes_from_peaks(density, mode, prior_peaks)]
        u, value, covariance, status = (
            np.stack([getattr(optimum, name) for optimum in modes], 1)
            for name in ("u", "value", "inverse", "status")
        )
        variances = np.linalg.eigvalsh(np.nan_to_num(covariance, posinf=0.0, neginf=0.0))
        usable = np.isin(status, acceptable) & np.isfinite(value) & (variances > 0).all(2)
        log_mass = np.where(usable, np.log(variances).sum(2) / 2 - value, -np.inf)
    for row in np.flatnonzero(usable.any(1) & np.isin(mode.status, acceptable)):
        masses = np.exp(log_mass[row] - log_mass[row].max())
        matters = masses > _NEGLIGIBLE_MASS
        weights = masses[matters] / masses[matters].sum()
        mode.u[row] = weights @ u[row, matters]
        offsets = u[row, matters] - mode.u[row]
        within = np.einsum("m,mij->ij", weights, covariance[row, matters])
        raised_weights = np.maximum(weights, _COVERED_DEVIATIONS**-2)
        between = np.einsum("m,mi,mj->ij", raised_weights, offsets, offsets)
        mode.inverse[row], mode.status[row] = within + between, Status.CONVERGED
    return mode


def covariance_factor(mode: Optimum) -> np.ndarray:
    """The Cholesky factor of each row's normal approximation; NaN for a row that has none.

    A coordinate that is unidentified at the mode is given a standard deviation of one unit.
    """
    unidentified = mode.fixed[:, :, None] * np.eye(mode.u.shape[1]) * mode.unit[:, None, :] ** 2
    usable: np.ndarray = np.isfinite(mode.inverse).all((1, 2))
    factor = np.full_like(mode.inverse, np.nan)
    factor[usable] = np.linalg.cholesky((mode.inverse + unidentified)[usable])
    return factor
