"""R and its intervals for a batch of fits, with the work that they share done once."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jssr._estimation.covariance import covariance_of
from jssr._estimation.estimate import Estimates
from jssr._inference import bootstrap, profile
from jssr._inference.bootstrap import Replicates, Resampling, Statistic
from jssr._inference.bounds import (
    delta_stderr,
    expit,
    normal_bounds,
    normal_score,
    unless_degenerate,
)
from jssr._model.evaluate import Logit, logits_at
from jssr._model.systems import System

METHODS = ("wald", "logit", "profile", "rstar", *bootstrap.METHODS)


class Bounds(NamedTuple):
    """Bounds ``[probability, row]`` on R, the same bounds as 1 - R, and failed resamples by row."""

    reliability: np.ndarray
    failure: np.ndarray
    failed_resamples: np.ndarray | None = None


def _of_logits(logits: np.ndarray, failed: np.ndarray | None = None) -> Bounds:
    return Bounds(expit(logits), expit(-logits), failed)


class Analysis:
    def __init__(self, fits: Estimates, expected: bool = False) -> None:
        self.fits, self.expected = fits, expected
        self._logits: dict[System, Logit] = {}

    @cached_property
    def covariance(self) -> np.ndarray:
        return covariance_of(self.fits, self.expected)

    @property
    def lost(self) -> np.ndarray:
        """``[row, parameter]``: whether it is at a boundary."""
        return (self.fits.optimum.drift != 0) | self.fits.optimum.held

    @property
    def at_the_data(self) -> np.ndarray:
        """Rows in which a threshold is estimated by the least or the greatest value."""
        edges = np.array(self.fits.space.layout.edges)
        return np.any(self.lost & (edges != 0) & (self.fits.optimum.drift != -edges), 1)

    @cached_property
    def coordinate_stderr(self) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return np.where(self.lost, np.nan, np.sqrt(np.einsum("nii->ni", self.covariance)))

    def parameter_bounds(self, method: str, p: np.ndarray) -> np.ndarray:
        """``[probability, parameter, row]``, by ``"wald"`` or ``"transformed"``."""
        fits = self.fits
        with np.errstate(invalid="ignore", over="ignore"):
            scores = normal_bounds(fits.optimum.u, self.coordinate_stderr, p)
            bounds = np.array(
                [fits.space.chart(fits.limits).natural(bound.T, np) for bound in scores]
            )
            wald = normal_bounds(fits.natural().T, (self.coordinate_stderr * fits.slopes()).T, p)
        return np.where(np.isinf(wald), bounds, wald) if method == "wald" else bounds

    def logit(self, system: System) -> Logit:
        if system not in self._logits:
            self._logits[system] = logits_at(
                self.fits.space, system, self.fits.optimum.u, self.fits.limits, 1
            )
        return self._logits[system]

    def logit_stderr(self, system: System) -> np.ndarray:
        stderr = delta_stderr(self.logit(system).gradient, self.covariance)
        return unless_degenerate(stderr, self.lost.any(1))

    def stderr(self, system: System) -> np.ndarray:
        """The delta method's standard error of R."""
        logit = self.logit(system).value
        return expit(logit) * expit(-logit) * self.logit_stderr(system)

    def _wald(self, system: System, p: np.ndarray) -> Bounds:
        logit, stderr = self.logit(system).value, self.stderr(system)
        both = normal_bounds(expit(logit), stderr, p), -normal_bounds(-expit(-logit), stderr, p)
        return Bounds(*(np.where(np.isinf(bounds), bounds > 0, bounds) for bounds in both))

    def _studentised(self, replicates: Replicates, system: System) -> tuple[Replicates, np.ndarray]:
        """Where only a threshold is free there is no standard error, and none is needed."""
        stderr = self.logit_stderr(system)
        bare = self.at_the_data & np.isnan(stderr)
        scales = np.where(bare[:, None], 1.0, replicates.stderr)
        return replicates._replace(stderr=scales), np.where(bare, 1.0, stderr)

    def bounds(
        self,
        system: System,
        methods: Sequence[str],
        p: np.ndarray,
        plan: Resampling,
        statistic: Statistic | None = None,
    ) -> dict[str, Bounds]:
        """Each method's bounds at the probabilities ``p``; NaN for a row that has none."""
        at_fit, found = self.logit(system), {}
        if resampled := set(methods) & set(bootstrap.METHODS):
            replicates = bootstrap.replicate(self.fits, system, at_fit, resampled, plan, statistic)
        for method in methods:
            if method == "wald":
                found[method] = self._wald(system, p)
            elif method == "logit":
                found[method] = _of_logits(
                    normal_bounds(at_fit.value, self.logit_stderr(system), p)
                )
            elif method in resampled:
                centre = at_fit.value if statistic is None else statistic(self.fits)
                own, stderr = replicates, centre
                if method == "bootstrap-t":
                    own, stderr = self._studentised(replicates, system)
                found[method] = _of_logits(
                    *bootstrap.bootstrap_bounds(method, own, at_fit.value, centre, stderr, p)
                )
            else:
                profile.check_applies(self.fits, method == "rstar")
                curve = profile.Profile(self.fits, system, at_fit, method == "rstar")
                found[method] = _of_logits(curve.logits(normal_score(p)))
        return found
