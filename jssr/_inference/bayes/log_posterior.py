"""The posterior density for each row of a batch, and its mode."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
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
    has_own_code,
    log_density,
    peaks,
    traced,
)
from jssr._model.layout import Layout, ParameterSpace, Part, Transform
from jssr._numerics.derivatives import Scalars
from jssr._runtime.arrays import Array, DeviceArray, take
from jssr._samples.rows import Rows
from jssr._samples.schemes.expected import Expected

_MOST_STARTS = 64
#: A mode with less of the mass than this is left out; the others lie within so many deviations.
_SLIGHT, _REACH = 1e-7, 5.0


class Shared(NamedTuple):
    templates: Any
    priors: tuple[Any, ...]
    joint: JointPrior | None


class Row(NamedTuple):
    data: Any
    limits: Array
    #: Of the default priors.
    centre: Array
    spread: Array
    #: For each side that has the Jeffreys prior.
    experiments: tuple[Expected | None, ...]


@dataclass(frozen=True)
class NegativeLogPosterior:
    """With ``jacobian``, of the unconstrained coordinates; else of the parameters."""

    layout: Layout
    jacobian: bool = True

    def transform(self, shared: Shared, row: Row) -> Transform:
        return Transform(self.layout, shared.templates, row.limits)

    def log_prior(self, shared: Shared, row: Row, u: Scalars, theta: Scalars) -> Array:
        transform = self.transform(shared, row)
        total, slopes = log_jeffreys(transform, row.experiments, u), transform.log_slopes(u)
        if shared.joint is not None:
            total += shared.joint.log_density([jnp.asarray(value, float) for value in theta])
        for n, prior in enumerate(shared.priors):
            if prior is None:
                total -= ((u[n] - row.centre[n]) / row.spread[n]) ** 2 / 2 + (
                    0.0 if self.jacobian else slopes[n]
                )
            else:
                total += log_density(prior, theta[n]) + (slopes[n] if self.jacobian else 0.0)
        return total

    def build(self, shared: Shared, row: Row) -> RowFunction:
        misfit = Misfit(self.layout).build(shared.templates, FitData(row.data, row.limits))
        natural = self.transform(shared, row).natural

        def minus_log_density(u: Scalars) -> DeviceArray:
            return misfit(u) - self.log_prior(shared, row, u, natural(u))

        return RowFunction(lambda _: minus_log_density, misfit.size)


class _Inseparable(ParameterSpace):
    """A model whose prior may tie any parameter to any other."""

    def parts(self) -> list[Part]:
        sides, positions = range(len(self.labels)), range(self.layout.size)
        return [Part(ParameterSpace(*self), list(sides), list(positions))]


@dataclass(frozen=True, eq=False)
class LogPosterior:
    """A model with its priors and data. ``centre`` and ``spread`` hold the default priors."""

    space: ParameterSpace
    priors: tuple[Any, ...]
    densities: tuple[Any, ...]  # the priors, with a user's code pinned
    data: list[Rows]
    limits: Array
    centre: np.ndarray
    spread: np.ndarray
    experiments: tuple[Expected | None, ...]
    joint: JointPrior | None
    #: The whole model, on its parameters' own ranges.
    model: ParameterSpace

    @classmethod
    def of(cls, resolved: Resolved, data: Sequence[Rows], rows: np.ndarray) -> "LogPosterior":
        """Default priors are centred on the usual starting values of ``rows``."""
        model, space, priors, joint = resolved
        shape = len(data[0]), space.layout.size
        density = cls(
            space,
            priors,
            tuple(traced(prior) if has_own_code(prior) else prior for prior in priors),
            list(data),
            space.limits([side.terms for side in data]),
            np.zeros(shape),
            np.ones(shape),
            experiments(space, priors, data, rows),
            joint,
            model,
        )
        for submodel, sides, positions in density.factored.parts():
            if len(rows) and any(priors[n] is None for n in positions):
                part = density.part(submodel, sides, positions, rows)
                centre = part.starts(rivals=False).mean(1)
                unit = np.ones_like(centre)
                if any(submodel.layout.unscaled):
                    likelihood = problems_of(submodel, part.data, part.limits, LIKELIHOOD)
                    unit = searches.run_newton(likelihood, centre, np.arange(len(rows)), (1,)).unit
                at = np.ix_(rows, np.array(positions))
                density.centre[at], density.spread[at] = (
                    centre,
                    default_spread(centre, unit, submodel.layout.unscaled),
                )
        return density

    @property
    def factored(self) -> ParameterSpace:
        """The model, with the parts that are independent in the posterior."""
        return self.space if self.joint is None else _Inseparable(*self.space)

    def __getitem__(self, rows: Any) -> "LogPosterior":
        limits, centre, spread = take((self.limits, self.centre, self.spread), rows)
        return replace(
            self,
            data=[side[rows] for side in self.data],
            limits=limits,
            centre=centre,
            spread=spread,
            experiments=take(self.experiments, rows),
        )

    def part(
        self, submodel: ParameterSpace, sides: list[int], positions: list[int], rows: Any
    ) -> "LogPosterior":
        """Some rows of one independent part of the model."""
        data = [self.data[side][rows] for side in sides]
        priors, limits = (
            tuple(self.priors[n] for n in positions),
            submodel.limits([side.terms for side in data]),
        )
        return LogPosterior(
            submodel,
            priors,
            tuple(self.densities[n] for n in positions),
            data,
            limits,
            self.centre[rows][:, positions],
            self.spread[rows][:, positions],
            take(tuple(self.experiments[side] for side in sides), rows),
            self.joint,
            self.model,
        )

    def problems(self, jacobian: bool = True) -> Problems:
        _, templates, (data, limits), width = problems_of(
            self.space, self.data, self.limits, LIKELIHOOD
        )
        objective = NegativeLogPosterior(self.space.layout, jacobian)
        return Problems(
            objective,
            Shared(templates, self.densities, self.joint),
            Row(data, limits, self.centre, self.spread, self.experiments),
            width + sum(own.hazard.shape[1] for own in self.experiments if own is not None),
        )

    def starts(
        self, rows: np.ndarray | None = None, search: bool = False, rivals: bool = True
    ) -> np.ndarray:
        rows = np.arange(len(self.centre)) if rows is None else rows
        return default_starts(self.space, self.data, self.limits, rows, search, rivals)

    def mode(self, status: np.ndarray, jacobian: bool = True, cover: bool = False) -> Optimum:
        """The mode of each row that has not failed yet.

        With ``cover``, only a centre and a spread that take in the whole posterior are wanted.
        """

        def solve(
            submodel: ParameterSpace, sides: list[int], positions: list[int], rows: Any
        ) -> Optimum:
            part = self.part(submodel, sides, positions, rows)
            found = minimise(
                part.problems(jacobian), part.starts(), lambda again: part.starts(again, True)
            )
            return _covering(part, found) if cover else found

        return in_parts(self.factored, status, lambda parts, rows: [solve(*p, rows) for p in parts])

    def natural(self, u: np.ndarray, owners: Any = slice(None)) -> np.ndarray:
        """Parameters, one a column, at points that belong to the rows ``owners``."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.stack(self.space.transform(take(self.limits, owners)).natural(u.T, np), 1)


def _other_modes(density: LogPosterior, mode: Optimum, tops: list[np.ndarray]) -> list[Optimum]:
    """Where a search ends from each combination of the priors' peaks."""
    several = [n for n, own in enumerate(tops) if len(own) > 1]
    axes, found = density.space.transform(density.limits).axes(), []
    choices = itertools.product(*(tops[n] for n in several)) if several else ()
    for values in itertools.islice(choices, _MOST_STARTS):
        start = mode.u.copy()
        for n, value in zip(several, values, strict=True):
            t = axes[n].coordinate(value, np)
            start[:, n] = np.where(np.isfinite(t), t, start[:, n])
        found.append(minimise(density.problems(), start[:, None]))
    return found


def _covering(density: LogPosterior, mode: Optimum) -> Optimum:
    """One normal distribution that covers all the modes that rough priors give a posterior.

    A search that stops at a corner of a prior serves here, since quadrature and the sampler each
    check their own result.
    """
    tops = list(map(peaks, density.priors, density.space.layout.ranges))
    if not any(map(len, tops)):
        return mode
    with np.errstate(all="ignore"):
        modes = [mode, *_other_modes(density, mode, tops)]
        u, value, inverse, status = (
            np.stack([getattr(own, name) for own in modes], 1)
            for name in ("u", "value", "inverse", "status")
        )
        variances = np.linalg.eigvalsh(np.nan_to_num(inverse, posinf=0.0, neginf=0.0))
        usable = np.isin(status, [Status.CONVERGED, Status.UNCONVERGED]) & np.isfinite(value)
        usable &= (variances > 0).all(2)
        log_mass = np.where(usable, np.log(variances).sum(2) / 2 - value, -np.inf)
    rows = np.flatnonzero(
        usable.any(1) & np.isin(mode.status, [Status.CONVERGED, Status.UNCONVERGED])
    )
    for row in rows:
        weights = np.exp(log_mass[row] - log_mass[row].max())
        kept = weights > _SLIGHT
        weights = weights[kept] / weights[kept].sum()
        mode.u[row] = weights @ u[row, kept]
        offsets = u[row, kept] - mode.u[row]
        within = np.einsum("m,mij->ij", weights, inverse[row, kept])
        between = np.einsum("m,mi,mj->ij", np.maximum(weights, _REACH**-2), offsets, offsets)
        mode.inverse[row], mode.status[row] = within + between, Status.CONVERGED
    return mode


def whitening(mode: Optimum) -> np.ndarray:
    """Matrices that map a standard normal vector to the normal approximation at each mode."""
    lost = mode.fixed[:, :, None] * np.eye(mode.u.shape[1]) * mode.unit[:, None, :] ** 2
    usable: np.ndarray = np.isfinite(mode.inverse).all((1, 2))
    factor = np.full_like(mode.inverse, np.nan)
    factor[usable] = np.linalg.cholesky((mode.inverse + lost)[usable])
    return factor
