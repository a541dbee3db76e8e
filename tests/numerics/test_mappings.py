"""Compiled code is released before the process runs out of memory mappings."""

import math

import jax
import pytest

import jssr
from jssr._runtime import compiling, mappings


def test_code_is_released_once_and_results_stay_right(tmp_path, monkeypatch):
    for name, text in (("_MAPPINGS", "mapping\n" * 80), ("_LIMIT", "100\n")):
        (tmp_path / name).write_text(text)
        monkeypatch.setattr(mappings, name, tmp_path / name)
    released = []
    monkeypatch.setattr(jax, "clear_caches", lambda: released.append("JAX's"))
    guard = mappings.MappingGuard(lambda: released.append("jssr's"))
    monkeypatch.setattr(compiling, "_mappings", guard)

    class Rayleigh(jssr.Distribution):  # a new family, so that kernels are prepared for it
        scale = jssr.positive()

        def cumulative_hazard(self, x):
            return (x / self.scale) ** 2 / 7

    assert jssr.reliability(Rayleigh(1.0), 2.0) == pytest.approx(math.exp(-4 / 7))
    assert released == ["jssr's", "JAX's"]
