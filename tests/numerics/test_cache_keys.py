"""Kernels that differ only in a large constant never share an entry of the cache."""

import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jssr
from jssr._runtime import batching, cache, compiling

ROWS = np.array([3, 250])


@pytest.fixture(autouse=True)
def entries(tmp_path, monkeypatch):
    """Start from an empty cache, and give a function that lists its files."""
    monkeypatch.setenv("JSSR_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiling, "_executable", functools.lru_cache(compiling.Executable))
    probe = functools.cache(cache._digests_see_constants.__wrapped__)
    monkeypatch.setattr(cache, "_digests_see_constants", probe)
    return lambda: list(tmp_path.glob("kernels/*"))


def check_lookups(as_array=np.asarray):
    for factor in (1.0, 9.0, 1.0):
        table = as_array(factor * np.arange(500.0))

        def lookup(_, row, table=table):
            return jnp.asarray(table)[row]

        assert batching.map_rows(lookup, (), None, ROWS, width=1).tolist() == list(factor * ROWS)


@pytest.mark.parametrize("as_array", [np.asarray, jnp.asarray])
def test_each_table_has_one_entry_of_its_own(as_array, entries):
    check_lookups(as_array)
    assert len(entries()) == 2


def test_two_large_systems_of_one_size():
    def exact(weak):
        def survives(load):
            few = stats.binom(weak, -np.expm1(-load / 10)).pmf(np.arange(6))
            rest = stats.binom(400 - weak, -np.expm1(-load / 1000)).cdf(5 - np.arange(6))
            return np.exp(-load) * few @ rest

        return integrate.quad(survives, 0, 40)[0]

    strengths = [jssr.Exponential(10.0), jssr.Exponential(1000.0)]
    for weak in (10, 390):
        system = jssr.SOutOfK(395, 400, counts=[weak, 400 - weak])
        reliability = jssr.reliability(strengths, jssr.Exponential(1.0), system)
        assert reliability == pytest.approx(exact(weak), rel=1e-6)


def test_nothing_is_stored_if_jax_leaves_constants_out_of_the_text(entries, monkeypatch):
    as_text = jax.stages.Lowered.as_text
    monkeypatch.setattr(cache, "_separate_constants", lambda lowered: [])
    monkeypatch.setattr(
        jax.stages.Lowered, "as_text", lambda self: re.sub('"0x[0-9A-F]+"', "...", as_text(self))
    )
    check_lookups()
    assert entries() == []


def test_nothing_is_stored_if_a_program_has_an_input_of_unknown_origin(entries, monkeypatch):
    assert cache._digests_see_constants()
    as_text = jax.stages.Lowered.as_text
    monkeypatch.setattr(
        jax.stages.Lowered,
        "as_text",
        lambda self: as_text(self).replace("@main(", "@main(%arg99: tensor<500xf64>, "),
    )
    check_lookups()
    assert entries() == []


def test_entries_under_an_earlier_kind_of_key_are_not_read(entries, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(cache, "_KEY_VERSION", 1)
        check_lookups()
    first, second = entries()
    first.write_bytes(second.read_bytes())
    check_lookups()
    assert len(entries()) == 4
