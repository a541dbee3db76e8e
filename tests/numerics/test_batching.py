"""Running kernels over batches, and the cache of compiled kernels."""

import functools
import gc
import os
import re
import subprocess
import sys
import zlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jssr
from jssr._runtime import batching, cache, compiling
from jssr._runtime.schedules import SCHEDULES
from jssr._runtime.sharing import with_shared_work
from tests.cases import WEIBULLS, run_python


def squared_length(matrix, x):
    return jnp.sum((matrix @ x) ** 2)


def test_a_large_batch_matches_numpy():
    # jaxlib 0.10.2 gets thousands of these rows wrong.
    rng = np.random.default_rng(0)
    matrix, x = rng.normal(size=(30, 5)), rng.normal(size=(20_000, 5))
    expected = np.sum((x @ matrix.T) ** 2, 1)
    np.testing.assert_allclose(batching.map_rows(squared_length, (), matrix, x, width=30), expected)
    np.testing.assert_allclose(jax.jit(jax.vmap(squared_length, (None, 0)))(matrix, x), expected)


def test_repeated_and_invariant_work_is_done_once():
    x = jnp.array([1.0, 2.0])
    call = with_shared_work(
        lambda u: (jnp.exp(u * jnp.log(x)) + jax.nn.relu(jnp.exp(u * jnp.log(x))),), jnp.ones(2)
    )
    np.testing.assert_allclose(call(jnp.array([5.0, 3.0]))[0], [2.0, 16.0])
    assert re.findall(r"= (exp|log) ", str(jax.make_jaxpr(call)(jnp.ones(2)))) == ["exp"]


def test_the_kernels_lower_for_cuda_with_no_host_callback(monkeypatch):
    kernels, program_for = {}, batching.program_for

    def recording(kernel, static, arguments, device):
        kernels.setdefault(kernel.__name__, (kernel, static, arguments))
        return program_for(kernel, static, arguments, device)

    monkeypatch.setattr(batching, "program_for", recording)
    truths, designs = [(jssr.Weibull(3, 10), jssr.Weibull(2, 6))], [(jssr.SRS(30), jssr.SRS(30))]
    jssr.Study(
        WEIBULLS,
        truths=truths,
        designs=designs,
        estimators=["mle", "lindley"],
        intervals=["bca"],
        replicates=1,
    ).run()
    assert kernels.keys() >= {
        "draw_kernel",
        "starting_points",
        "newton_kernel",
        "target_kernel",
        "lindley_kernel",
        "_gradient_kernel",
    }
    shape = SCHEDULES["device"].block(64)
    assert shape == (8, 2048)
    for kernel, static, (count, shared, block) in kernels.values():
        block = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct((*shape, *leaf.shape[2:]), leaf.dtype), block
        )
        exported = jax.export.export(
            jax.jit(compiling.block_program(kernel, static)), platforms=["cuda"]
        )(count, shared, block)
        assert exported.platforms == ("cuda",)
        code = re.sub(
            r"(?m)^#loc.*$", "", exported.mlir_module()
        )  # source locations name this test
        assert "stablehlo.while" in code
        assert not re.search("callback|outfeed|infeed", code)


FIT = """
import sys, jssr
from jssr._runtime import compiling
traced, program = [], compiling.block_program
compiling.block_program = lambda *arguments: traced.append(1) or program(*arguments)
print(jssr.fit_distribution(jssr.Exponential(), [1, 2, 6]).params["scale"], len(traced))
print(*{"numpyro", "pandas", "matplotlib", "scipy", "jaxopt"} & set(sys.modules))
"""


def test_a_new_process_finds_its_kernels_and_survives_damaged_ones(tmp_path):
    def fit():
        done = subprocess.run(
            [sys.executable, "-c", FIT],
            env=os.environ | {"JSSR_CACHE_DIR": str(tmp_path)},
            capture_output=True,
            text=True,
        )
        scale, traces, *heavy_imports = done.stdout.split()
        assert (float(scale), heavy_imports, done.stderr) == (pytest.approx(3), [], "")
        return int(traces)

    assert (fit(), fit()) == (2, 0)
    for path in tmp_path.glob("kernels/*"):
        path.write_bytes(path.read_bytes()[:-9])
    assert fit() == 2


def test_a_cache_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("JSSR_CACHE_DIR", str(tmp_path))
    assert cache.folder().stat().st_mode & 0o777 == 0o700
    cache.folder().chmod(0o777)
    assert cache.folder() is None


def test_an_edited_family_of_the_same_name_gets_its_own_kernel():
    def fitted(power):
        class Mine(jssr.Distribution):
            scale: jssr.Parameter = jssr.positive()

            def cumulative_hazard(self, x):
                return (x / self.scale) ** power

            def guess(self, data):
                return {"scale": data.mean}

        return jssr.fit_distribution(Mine(), [1, 7]).params["scale"]

    assert (fitted(1), fitted(2)) == pytest.approx((4, 5))


def test_a_kernel_from_jaxs_own_cache_is_not_stored_in_ours(tmp_path):
    settings = {
        "JSSR_CACHE_DIR": str(tmp_path / "ours"),
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    script = """
import os, shutil, numpy as np
import jax
from jssr._runtime import batching
from jssr._runtime import compiling
for turn in range(3):
    print(batching.map_rows(jax.numpy.hypot, (), 3.0, np.array([4.0]), width=1)[0])
    compiling._executable.cache_clear()
    jax.clear_caches()
    if turn == 0:
        shutil.rmtree(os.environ["JSSR_CACHE_DIR"])
"""
    assert run_python(script, settings).split() == ["5.0"] * 3


def test_an_entry_that_loads_but_does_not_run_is_replaced(tmp_path, monkeypatch):
    def hypotenuse():
        compiling._executable.cache_clear()
        return batching.map_rows(jnp.hypot, (), 3.0, np.array([4.0]), width=1)[0]

    def broken(*arguments):
        raise jax.errors.JaxRuntimeError("NOT_FOUND: Function not found")

    monkeypatch.setenv("JSSR_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiling, "_executable", functools.lru_cache(compiling.Executable))
    assert hypotenuse() == 5
    (entry,) = tmp_path.glob("kernels/*")
    entry.write_bytes(b"poisoned")
    with monkeypatch.context() as patch:
        patch.setattr(cache, "load", lambda *_: broken)
        assert hypotenuse() == 5
    assert zlib.decompress(entry.read_bytes())


@pytest.mark.parametrize("package", ["numpyro", "jaxopt"])
def test_the_cache_key_holds_the_version_of(package, monkeypatch):
    before, installed = cache.machine.__wrapped__(), cache.installed
    monkeypatch.setattr(
        cache, "installed", lambda name: "0" if name == package else installed(name)
    )
    assert cache.machine.__wrapped__() != before


def test_no_home_directory_and_float64_for_one_block_only(tmp_path):
    script = """
import os, pwd, jax, numpy as np
def nobody(uid): raise KeyError(uid)
pwd.getpwuid = nobody
for name in ("HOME", "XDG_CACHE_HOME", "JSSR_CACHE_DIR"): os.environ.pop(name, None)
import jssr
with jax.enable_x64(True):
    scales = np.full(40_000, 1 + 1e-9)
    print(np.abs(jssr.reliability(jssr.Exponential(scales), jssr.Exponential(1)) - 0.5).min())
"""
    result = run_python(script, {"JAX_ENABLE_X64": "0"}, tmp_path)
    assert float(result) == pytest.approx(0.25e-9, rel=1e-2)
    assert list(tmp_path.iterdir()) == []


def test_a_kernel_may_run_others_while_it_is_traced():
    def outer(_, x):
        rows = np.arange(100_000.0)
        return x + batching.map_rows(jnp.hypot, (), 0.0, rows, width=64).sum()

    result = batching.map_rows(outer, (), None, np.zeros(100_000), width=64)
    assert np.all(result == 99_999 * 100_000 / 2)


@pytest.mark.parametrize("was_on", [True, False])
def test_a_trace_leaves_the_garbage_collector_as_it_was_even_if_it_fails(was_on):
    def kernel(_, x):
        raise KeyError(gc.isenabled())

    (gc.enable if was_on else gc.disable)()
    try:
        with pytest.raises(KeyError, match="False"):
            batching.map_rows(kernel, (), None, np.ones(2), width=1)
        assert gc.isenabled() == was_on
    finally:
        gc.enable()
