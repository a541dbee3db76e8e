"""How a support depends on the free parameters does not change with the unit."""

import pytest

import jssr
from jssr._model.supports import edge_of, moving_ends


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_a_threshold_behind_a_truncation_moves_the_support(unit):
    pareto = jssr.NewGeneralizedPareto(gamma=1.0, theta=1.0)
    for family, name in ((pareto, "beta"), (jssr.Shifted(jssr.Weibull()), "by")):
        hidden = jssr.Truncated(family, lower=500 * unit)
        assert moving_ends(hidden).tolist() == [1, 0]
        assert edge_of(hidden, name) == 0
    assert edge_of(jssr.Shifted(pareto, 500 * unit), "beta") == 1
    assert moving_ends(jssr.Truncated(jssr.Weibull(), 500 * unit)).tolist() == [0, 0]
