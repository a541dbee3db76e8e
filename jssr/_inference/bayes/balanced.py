"""A posterior with some of its weight moved to the maximum likelihood estimate.

The posterior mean of a balanced loss is that of the plain loss under this mixture, so every loss
has a balanced form.
"""

from collections.abc import Callable

import numpy as np

from jssr._estimation.status import succeeded
from jssr._inference.bayes.integrands import Integrand, Mean
from jssr._inference.bayes.target_posterior import TargetPosterior
from jssr._model.evaluate import linked_at
from jssr._model.links import Link
from jssr._runtime.arrays import Array


class WithAtom(TargetPosterior):
    def __init__(self, inner: TargetPosterior, weight: float) -> None:
        vars(self).update(vars(inner))  # its lists are shared, and so hear of what is done here
        fits = inner._approximation.fits
        self._inner, self._weight = inner, weight
        self._atom = linked_at(fits.space, inner._target, fits.optimum.u, fits.limits).value
        if (np.isnan(self._atom) & succeeded(inner._approximation.status)).any():
            self._troubles.append(
                "A balanced loss needs the maximum likelihood estimate, and there is none."
            )

    def _mean(
        self, function: Callable[[Array], Array], in_logs: bool, link: Link | None = None
    ) -> Mean:
        spread = self._inner._mean(function, in_logs, link)
        atom = Integrand(function, link or self._target.link, in_logs).at(self._atom)
        top = np.maximum(np.maximum(spread.log_scale, atom.log_scale), -1e300)
        parts = zip((1 - self._weight, self._weight), (spread, atom), strict=True)
        return Mean(top, sum(w * np.exp(own.log_scale - top) * own.factor for w, own in parts))

    def _bounds(self, p: np.ndarray, shortest: bool) -> np.ndarray:
        ends = (np.clip((p - below) / (1 - self._weight), 0, 1) for below in (self._weight, 0.0))
        least, most = (self._inner._bounds(own, False) for own in ends)
        return np.clip(self._target.link.inverse(self._atom), least, most)
