"""A joint factor of the likelihood that is written as one class, against a closed form."""

import numpy as np

import jssr
from jssr._estimation.estimate import estimate
from jssr._model.factors.base import JointFactor
from jssr._model.model import build_space
from jssr._samples.inputs import rows_by_label


class ScaleFactor(JointFactor):
    """The density of its member at the strength's scale."""

    label = "on_scale"

    def log_likelihood(self, member, margins, data):
        return member.logpdf(margins[0].scale)


def test_a_factor_needs_only_its_log_likelihood():
    # The member's scale is estimated by the strength's, t, which leaves the factor 1 / (e t). So
    # it counts as one more strength, of zero.
    x, y = np.array([1.0, 2.0, 4.0, 8.0]), np.array([0.5, 1.0, 3.0])
    sides = {"strength": jssr.Exponential(), "stress": jssr.Exponential()}
    space = build_space(sides, 1, joint=[(ScaleFactor, jssr.Exponential())])
    fits = estimate(space, rows_by_label({"strength": x, "stress": y}, False))
    scale = x.sum() / (len(x) + 1)
    assert space.names == ("strength.scale", "stress.scale", "on_scale.scale")
    np.testing.assert_allclose(fits.natural()[0], [scale, y.mean(), scale], rtol=1e-6)
