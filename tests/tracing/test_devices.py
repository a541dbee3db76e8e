import json
import math
import os

import jax
import numpy as np
import pytest

import jssr
from jssr._runtime.control import recompute_rows
from jssr._runtime.schedules import SCHEDULES
from tests.cases import EXPONENTIALS, run_python

MB = 1e6


@pytest.fixture(scope="module")
def report():
    """The script also compares every result with the host schedule's, row by row."""
    flags = f"{os.environ['XLA_FLAGS']} --xla_force_host_platform_device_count=2"
    script = "import runpy; runpy.run_module('tests.tracing.two_devices', run_name='__main__')"
    return json.loads(run_python(script, {"XLA_FLAGS": flags}))


def test_a_batch_goes_up_once_and_is_shared_out(report):
    moved = report["batch"]
    assert 7.8 * MB < moved.pop("up") < 9 * MB
    assert moved.pop("down") < 3.3 * MB
    assert moved == {f"{name}_kernel {n}": 1 for name in ("fit", "target") for n in (0, 1)}


def test_arrays_on_the_devices_stay_there(report):
    assert report["resident"]["up"] < 0.6 * MB
    assert report["resident"]["down"] < 3.3 * MB


def test_one_fit_moves_little(report):
    assert 0 < report["one"]["up"] + report["one"]["down"] < 2000


def test_a_studys_samples_never_leave_the_devices(report):
    moved = report["study"]  # whose samples are 16 MB
    assert max(moved["up"], moved["down"]) < 3 * MB
    assert moved["fit_kernel 0"] == moved["fit_kernel 1"] == 4


def test_a_replicate_runs_under_shard_map(report):
    assert report["shards"] == 2


def test_a_traced_round_computes_only_the_tiles_that_it_needs():
    calls, marked = [], np.arange(1000) % 100 == 7

    def compute(rows):
        jax.debug.callback(lambda rows: calls.append(len(rows)), rows)
        return 2 * rows

    found = jax.jit(lambda marked: recompute_rows(marked, np.zeros(1000, int), compute, 4))(marked)
    np.testing.assert_array_equal(found, 2 * np.arange(1000) * marked)
    jax.effects_barrier()
    assert calls == [4, 4, 4]


@pytest.mark.parametrize("width", [16, 64, 3000, 2_000_000, 10**7])
def test_a_launch_is_bounded(width):
    device = SCHEDULES["device"]
    block, rows = device.divide(10**7, device.block(width), 1)
    assert 0 < rows <= math.prod(block) <= max(2**22 // width, 1)


def test_an_unknown_schedule_is_refused(monkeypatch):
    monkeypatch.setenv("JSSR_SCHEDULE", "gpu")
    with pytest.raises(jssr.InputError, match="JSSR_SCHEDULE"):
        jssr.fit(EXPONENTIALS, strength=[1, 2], stress=[1, 3])
