"""Whether an estimate of R is decided where the data never reached."""

import numpy as np

from jssr._estimation.estimate import Estimates

#: Fewer expected contrary pairs than this, among all pairs of observed units, is extrapolation.
_PAIRS = 0.1


def extrapolation(fits: Estimates, failure: float, reliability: float) -> str | None:
    """A sentence about it for one fit of one strength and one stress, if it is so."""
    rarer, name = min((failure, "failure"), (reliability, "survival"))
    if rarer == 0:  # the supports do not overlap
        return None
    pairs, horizon = 1.0, np.inf
    for rows in (rows for rows in fits.seen if rows.sizes[0]):
        x = rows.terms.x[0]
        pairs *= rows.units[0]
        if rows.right_censored[0, x == x.max()].any():
            horizon = min(horizon, x.max())
    if fits.space.copula is not None:  # only the pairs that were seen count
        pairs = fits.seen[0].units[0]
    if pairs * rarer < _PAIRS:
        return (
            f"R rests on tails far beyond the data: the chance of {name} for one component, "
            f"{rarer:.1e}, is far "
            f"below the {1 / pairs:.1e} that samples of this size can show."
        )
    if np.isfinite(horizon):
        strength, stress, *copula = fits.space.transform(None).bind(fits.natural()[0])
        unseen = float(strength.sf(horizon) * stress.sf(horizon))
        if copula:
            u, v = strength.cdf(horizon), stress.cdf(horizon)
            unseen += float(copula[0].cdf(u, v) - u * v)
        if unseen > rarer:
            return (
                f"R rests on tails beyond the data: with probability {unseen:.2g} both strength "
                "and stress "
                f"exceed {horizon:g}, where censoring ended one sample."
            )
    return None
