"""Built-in designs keep their random numbers, and share compiled code across sizes.

``released.json`` is what the first release gave for these calls.
"""

import json
from pathlib import Path

import jax
import numpy as np
import pytest

import jssr
from jssr._files.spec import parse
from jssr._runtime import compiling

RELEASED = json.loads((Path(__file__).parent / "released.json").read_text())
DESIGNS = [parse("design", text) for text in RELEASED]
TRUTH, KNOWN = jssr.Exponential(2.0), jssr.Exponential(1.0)
MODEL = jssr.Model(jssr.Exponential(), KNOWN)
pytestmark = pytest.mark.filterwarnings("ignore::jssr.JssrWarning")


def means(designs):
    pairs = [(design, None) for design in designs]
    study = jssr.Study(MODEL, truths=[(TRUTH, KNOWN)], designs=pairs, replicates=8, seed=5)
    return list(study.run().table["mean"])


def test_studies():
    assert means(DESIGNS) == pytest.approx([row["study"] for row in RELEASED.values()], rel=1e-8)


@pytest.mark.parametrize("design", DESIGNS, ids=repr)
def test_samples_and_their_bootstraps(design):
    sample, released = design.sample(7, TRUTH), RELEASED[repr(design)]
    values = np.asarray(jax.tree.leaves(sample)[0])
    assert values[np.isfinite(values)].sum() == pytest.approx(released["sample"], rel=1e-11)
    fit = jssr.fit(MODEL, strength=sample, stress=None)
    lower = fit.interval(method="bootstrap-percentile", resamples=39, seed=2).lower
    assert lower == pytest.approx(released["bootstrap"], rel=1e-8)


def test_other_sizes_need_no_other_kernel():
    means([jssr.RSS(3, 2), jssr.TypeII(9, 4)])
    kernels = compiling._executable.cache_info().misses
    means([jssr.PRSS(5, 2, 0.3), jssr.ProgressiveTypeII([1] * 7)])
    assert compiling._executable.cache_info().misses == kernels
