"""From a model, priors and data to a posterior: the Bayes methods and their base class."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jssr._errors import InputError, one_of
from jssr._estimation.estimate import Estimates, estimate
from jssr._estimation.screening import screen
from jssr._estimation.search.optimum import Optimum
from jssr._estimation.search.searches import values_at
from jssr._estimation.status import Status, succeeded
from jssr._inference.bayes.approximation import Approximation
from jssr._inference.bayes.draws import WeightedDraws
from jssr._inference.bayes.importance import ImportanceSample
from jssr._inference.bayes.lindley import LindleyExpansion
from jssr._inference.bayes.log_posterior import LogPosterior, covariance_factor
from jssr._inference.bayes.nuts import Chains, Sampling
from jssr._inference.bayes.priors import Priors, resolve
from jssr._inference.bayes.propriety import improper_ends
from jssr._inference.bayes.quadrature import MOST_PARAMETERS, Quadrature
from jssr._inference.bayes.tierney_kadane import TierneyKadane
from jssr._model.layout import ParameterSpace
from jssr._naming import Named
from jssr._runtime.lazy import cached_property
from jssr._samples.rows import Rows


class PosteriorDensity:
    """What ``BayesMethod.approximate`` is given: a density for each data set of a batch.

    It is the density of the unconstrained coordinates, which are the logs of positive parameters
    and the logits of bounded ones, in the order of ``model.free``. A failed data set has NaN.
    """

    def __init__(
        self, density: LogPosterior, status: np.ndarray, plan: Sampling, fits: Estimates | None
    ) -> None:
        self._log_posterior, self._status, self._plan, self._fits = density, status, plan, fits

    @cached_property
    def _mode(self) -> Optimum:
        return self._log_posterior.mode(self._status, cover=True)

    @property
    def mode(self) -> np.ndarray:
        """``[data set, coordinate]``: the mode, or a central point if there are several modes."""
        return self._mode.u

    @property
    def scale(self) -> np.ndarray:
        """``[data set, i, j]``: the Cholesky factor of the normal approximation's covariance."""
        return covariance_factor(self._mode)

    def generators(self) -> list[np.random.Generator]:
        """Random numbers that are fixed by the seed, and by a data set's place in a study.

        Returns:
            A new NumPy generator for each data set.
        """
        words = self._plan.words.tolist()
        return [np.random.default_rng([*words, *path]) for path in self._plan.paths.tolist()]

    def _checked(self, points: np.ndarray) -> np.ndarray:
        points = np.asarray(points, float)
        if points.ndim != 3 or points.shape[::2] != self._log_posterior.centre.shape:
            raise InputError(
                "The points must be an array [data set, point, coordinate], with "
                "{} data sets and {} coordinates, not of shape {}.".format(
                    *self._log_posterior.centre.shape, points.shape
                )
            )
        return points

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """The log density at ``points``, up to an additive constant.

        Args:
            points: ``[data set, point, coordinate]``.

        Returns:
            ``[data set, point]``.
        """
        count, per_row, size = (points := self._checked(points)).shape
        owners = np.repeat(np.arange(count), per_row)
        values = values_at(self._log_posterior.problems(), points.reshape(-1, size), owners)
        return -values.reshape(count, per_row)

    def from_draws(
        self, points: np.ndarray, log_weights: np.ndarray | None = None
    ) -> Approximation:
        """The posterior that some draws represent, as ``approximate`` must return it.

        Args:
            points: ``[data set, draw, coordinate]``, independent or from a Markov chain.
            log_weights: ``[data set, draw]``, for importance sampling; a constant does not matter.

        Returns:
            An object for jssr's own use.

        Raises:
            InputError: ``points`` has the wrong shape.
        """
        points = self._checked(points)
        weights = np.broadcast_to(0.0 if log_weights is None else log_weights, points.shape[:2])
        return WeightedDraws(self._log_posterior, self._mode.status, points, weights)


class BayesMethod(Named, ABC):
    """A way to compute a posterior. A subclass defines ``approximate``, in NumPy.

    Attributes:
        cost: Its work, very roughly, in fits. It sizes a study's chunks.
    """

    cost: float = 200.0
    #: Whether it gives quantiles.
    _has_intervals = True
    #: Whether it uses the options ``chains``, ``warmup``, ``draws`` and ``target_accept``.
    _runs_chains = False
    #: Whether it is built in and uses random numbers.
    _is_random = False
    #: Whether it needs the maximum likelihood fit.
    _at_likelihood_maximum = False

    @property
    def name(self) -> str:
        """Its label in tables."""
        return repr(self).removesuffix("()")

    @abstractmethod
    def approximate(self, density: PosteriorDensity) -> Approximation:
        """The posterior of every data set of a batch; a single one is a batch of one.

        Args:
            density: The posterior density, with its mode and a source of random numbers.

        Returns:
            ``density.from_draws(...)``.
        """

    def check(self, parameter_count: int) -> None:
        """Override it to refuse a model before any work is done.

        Args:
            parameter_count: How many free parameters the model has.

        Raises:
            InputError: The method cannot take so many.
        """
        return


class ByNuts(BayesMethod):
    """The No-U-Turn sampler."""

    name, _runs_chains, _is_random = "nuts", True, True

    def approximate(self, density: PosteriorDensity) -> Approximation:
        return Chains(density._log_posterior, density._mode, density._plan)


class ByImportance(BayesMethod):
    """Importance sampling on Sobol points, from a t about the mode."""

    name, cost, _is_random = "importance", 50.0, True

    def approximate(self, density: PosteriorDensity) -> Approximation:
        return ImportanceSample(density._log_posterior, density._mode, density.generators())


class ByQuadrature(BayesMethod):
    """The trapezoidal rule on a grid about the mode."""

    name, cost = "quadrature", 500.0

    def approximate(self, density: PosteriorDensity) -> Approximation:
        return Quadrature(density._log_posterior, density._mode)

    def check(self, parameter_count: int) -> None:
        if parameter_count > MOST_PARAMETERS:
            raise InputError(
                f"Quadrature takes at most {MOST_PARAMETERS} free parameters, and the model has "
                f'{parameter_count}. Use method="nuts" or "importance".'
            )


class ByLindley(BayesMethod):
    """Lindley's expansion about the maximum likelihood estimate."""

    name, cost, _has_intervals, _at_likelihood_maximum = "lindley", 2.0, False, True

    def approximate(self, density: PosteriorDensity) -> Approximation:
        posterior, fits = density._log_posterior, density._fits
        assert fits is not None
        centre = fits.optimum._replace(status=density._status)
        if posterior.space.layout != fits.space.layout:
            # A prior has narrowed a range, and so changed the coordinates. Restate the fit in them.
            transform = posterior.space.transform(posterior.limits)
            with np.errstate(all="ignore"):
                u = np.stack(transform.coordinates(fits.natural().T, np), 1)
                jacobian = fits.jacobians() / transform.jacobians(u)
                covariance = centre.inverse * jacobian[:, :, None] * jacobian[:, None, :]
            centre = centre._replace(u=u, inverse=covariance)
        return LindleyExpansion(posterior, centre, at_mode=False)


class ByLindleyAtTheMode(BayesMethod):
    """Lindley's expansion about the mode of the parameters' posterior density."""

    name, cost, _has_intervals = "lindley-mode", 2.0, False

    def approximate(self, density: PosteriorDensity) -> Approximation:
        posterior = density._log_posterior
        mode = posterior.mode(density._status, in_coordinates=False)
        return LindleyExpansion(posterior, mode, at_mode=True)


class ByTierneyKadane(BayesMethod):
    """Tierney and Kadane's ratio of Laplace integrals."""

    name, cost, _has_intervals = "tierney-kadane", 10.0, False

    def approximate(self, density: PosteriorDensity) -> Approximation:
        posterior = density._log_posterior
        return TierneyKadane(posterior, posterior.mode(density._status))


METHODS: dict[str, BayesMethod] = {
    method.name: method
    for method in (
        ByNuts(),
        ByImportance(),
        ByQuadrature(),
        ByLindley(),
        ByLindleyAtTheMode(),
        ByTierneyKadane(),
    )
}


def as_bayes_method(method: object, what: str = "method") -> BayesMethod:
    """A method, or the built-in one of that name. An error calls the argument ``what``."""
    if isinstance(method, BayesMethod):
        return method
    one_of(what, method, METHODS)
    return METHODS[str(method)]


class Inference(NamedTuple):
    """The posteriors of a batch, and where any of them is improper."""

    approximation: Approximation
    #: ``[row, parameter]``: -1 or 1 if the posterior has infinite mass toward that end, else 0.
    improper: np.ndarray


def infer(
    method: BayesMethod,
    model: ParameterSpace,
    priors: Priors | None,
    samples: Sequence[Rows],
    plan: Sampling,
    fitted: Callable[[], Estimates] | None = None,
) -> Inference:
    """The posterior of each row. ``fitted`` gives the maximum likelihood fits, to reuse them."""
    method.check(model.layout.size)
    resolved, fits = resolve(model, priors), None
    if method._at_likelihood_maximum:
        fits = estimate(model, samples) if fitted is None else fitted()
        data, status = fits.data, fits.optimum.status.copy()
    else:
        # The default prior is scaled to the data, which must then determine the parameters.
        data, status = screen(model, samples, estimable=any(p is None for p in resolved.priors))
    rows = np.flatnonzero(succeeded(status))
    density = LogPosterior.of(resolved, data, rows)
    improper = improper_ends(density, rows)
    status[improper.any(1)] = Status.IMPROPER
    approximation = method.approximate(PosteriorDensity(density, status, plan, fits))
    if not isinstance(approximation, Approximation):
        raise InputError(f"{method.name}: approximate must return density.from_draws(...).")
    return Inference(approximation, improper)
