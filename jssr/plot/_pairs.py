"""Paired values over the contours of their fitted joint density."""

from typing import Any

import numpy as np

from jssr._api.results import Fit
from jssr._errors import InputError
from jssr.plot._common import COLOURS, axes, finish, in_unit
from jssr.plot._fitted import fitted_samples

#: The share of all pairs inside each contour.
_SHARES = (0.99, 0.9, 0.5)
#: The points along each axis, and the simulated pairs whose densities set the contours' levels.
_GRID, _DRAWS = 200, 20_000
#: More pairs than this are drawn as small dots, and rasterised to keep a vector file small.
_MANY = 2000
#: The marker and the label, by whether the strength and the stress are censored. A triangle points
#: toward the true values.
_MARKS = {
    (False, False): ("o", "pair"),
    (True, False): ("^", "strength censored"),
    (False, True): (">", "stress censored"),
    (True, True): ((3, 0, -45), "both censored"),
}


def pairs(fit: Fit, *, unit: str | None = None, ax: Any = None) -> Any:
    """Each unit's strength against its stress, over the fitted joint density.

    The contours enclose 50%, 90% and 99% of the fitted distribution. A unit fails in the shaded
    region, below the diagonal.

    Args:
        fit: The result of ``fit``, for a model with a copula.
        unit: Of the values, such as ``"MPa"``.
        ax: The matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: The fit has no copula.
    """
    if not isinstance(fit, Fit) or fit.copula is None:
        raise InputError("This plot takes the result of fit, for a model with a copula.")
    (strength, stress), copula, ax = fitted_samples(fit, None), fit.copula, axes(ax)

    def density(y: np.ndarray, x: np.ndarray) -> np.ndarray:
        margins = np.asarray(strength.dist.pdf(y)) * np.asarray(stress.dist.pdf(x))
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(margins * copula.pdf(strength.dist.cdf(y), stress.dist.cdf(x)))

    u, v = copula.sample(0, _DRAWS)
    heights = density(strength.dist.ppf(u), stress.dist.ppf(v))
    levels = np.quantile(heights, 1 - np.array(_SHARES))
    ends = [sample.span(5e-4)[[0, -1]] for sample in (strength, stress)]
    y, x = (np.linspace(low, high, _GRID) for low, high in ends)
    lines = ax.contour(x, y, density(y[:, None], x[None]), levels, colors="0.45", linewidths=0.8)
    names = {level: f"{share:.0%}" for level, share in zip(levels, _SHARES, strict=True)}
    ax.clabel(lines, fmt=names, fontsize="x-small")
    bottom = min(x[0], y[0])
    label = f"failure, probability {fit.failure_probability():.3g}"
    ax.fill_between(x, bottom, x, color=COLOURS[1], alpha=0.15, lw=0, label=label)

    present = strength.rows.terms.present[0]
    (observed_y, censored_y), (observed_x, censored_x) = (
        (sample.rows.terms.x[0], sample.rows.right_censored[0] > 0) for sample in (strength, stress)
    )
    for (is_y_censored, is_x_censored), (marker, name) in _MARKS.items():
        selected = present & (censored_y == is_y_censored) & (censored_x == is_x_censored)
        if selected.any():
            face = "none" if is_y_censored or is_x_censored else COLOURS[0]
            style = {"marker": marker, "mfc": face, "mec": COLOURS[0], "ms": 5, "clip_on": False}
            style |= {"ms": 1, "alpha": 0.3, "rasterized": True} if present.sum() > _MANY else {}
            ax.plot(observed_x[selected], observed_y[selected], ls="", label=name, **style)
    ax.set(xlim=ends[1], ylim=ends[0])
    return finish(ax, in_unit("stress", unit), in_unit("strength", unit))
