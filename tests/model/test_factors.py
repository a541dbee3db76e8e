"""A joint factor of the likelihood that is written as one class, against a closed form."""

import jax.numpy as jnp
import numpy as np
import pytest

import jssr
from jssr._api.fitting import analyse
from jssr._estimation.estimate import estimate
from jssr._inference.resampling import Resampler, Resampling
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


class ProofTest(JointFactor):
    """Three more units have survived the stress."""

    label = "proof"

    def log_likelihood(self, member, margins, data):
        return 3 * jnp.log(jssr.reliability(*margins))


def test_a_factor_that_is_no_copula_needs_no_pairs_and_refuses_what_would_omit_it():
    sides = {"strength": jssr.Exponential(), "stress": jssr.Exponential(2.0)}
    space = build_space(sides, 1, joint=[(ProofTest, jssr.Exponential(1.0))])
    data = {"strength": np.array([1.0, 2.0, 4.0, 8.0]), "stress": None}
    fits = estimate(space, rows_by_label(data, False))
    # The score of -4 log t - 15 / t + 3 log(t / (t + 2)) is 0 where 4 t**2 - 13 t - 30 is.
    assert fits.natural()[0, 0] == pytest.approx((13 + np.sqrt(649)) / 8, rel=1e-6)
    with pytest.raises(jssr.InputError, match='"two-step" is not available'):
        analyse(space, data, False, "two-step")
    plan = Resampling(10, np.zeros(2, np.uint32), np.zeros((1, 0), int), parametric=False)
    with pytest.raises(jssr.InputError, match="nonparametric bootstrap is not available"):
        Resampler(fits, plan, np.arange(1))
