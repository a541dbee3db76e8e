import os
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jssr
from jssr._numerics import batching, cache, compiling
from jssr._numerics.sharing import with_shared_work
from tests.cases import WEIBULLS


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
        "logit_kernel",
        "lindley_kernel",
        "_gradient_kernel",
    }
    shape = batching.block_shape("gpu", 64)
    assert shape == (1, 16384)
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
from jssr._numerics import compiling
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


POWER = 1


def test_code_is_traced_again_when_a_constant_that_it_reads_changes(monkeypatch, tmp_path):
    def powered(x):
        return x**POWER

    class Mine(jssr.Distribution):
        scale: jssr.Parameter = jssr.positive()

        def cumulative_hazard(self, x):
            return powered(x / self.scale)

    def study():
        model = jssr.Model(jssr.Exponential(), jssr.Exponential())
        truths, designs = [(jssr.Exponential(1),) * 2], [(jssr.SRS(3),) * 2]
        return jssr.Study(model, truths=truths, designs=designs, estimators=[half], replicates=2)

    def half(strength, stress):
        return powered(0.5)

    assert (Mine(1).logsf(3), study().run(tmp_path).table["mean"][0]) == pytest.approx((-3, 0.5))
    monkeypatch.setitem(globals(), "POWER", 2)
    assert (Mine(1).logsf(3), study().run().table["mean"][0]) == pytest.approx((-9, 0.25))
    with pytest.raises(jssr.InputError, match="different study"):
        study().run(tmp_path)
