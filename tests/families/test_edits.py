"""However a family reaches a constant, an edit to it is seen at the next call.

Each family has the cumulative hazard ``K x / s``, so against Exponential(1) R is ``1 / (1 + K)``.
"""

import functools
import importlib
import math
import pickle
import sys
import types

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import jssr
from tests.cases import run_python

STRESS = jssr.Exponential(1.0)
FAMILY = """
class Mine(jssr.Distribution):
    s: jssr.Parameter = jssr.positive()

    def cumulative_hazard(self, x):
        return {}
"""
OTHER = FAMILY.replace("Mine", "Other")
#: The code before the family, its formula, and an edit that takes K from 1 to 3.
ROUTES = {
    "global": ("K = 1.0", "K * x / self.s", "K = 3.0"),
    "dict": ("C = {'K': 1.0}", "C['K'] * x / self.s", "C['K'] = 3.0"),
    "list": ("C = [1.0]", "C[0] * x / self.s", "C[0] = 3.0"),
    "array": ("C = np.ones(2)", "jnp.asarray(C)[1] * x / self.s", "C[1] = 3.0"),
    "attribute": ("C = types.SimpleNamespace(K=1.0)", "C.K * x / self.s", "C.K = 3.0"),
    "static method": (
        "K = 1.0\nclass C:\n    k = staticmethod(lambda: K)",
        "C.k() * x / self.s",
        "K = 3.0",
    ),
    "default": ("def f(x, k=1.0): return k * x", "f(x) / self.s", "f.__defaults__ = (3.0,)"),
    "partial": (
        "f = functools.partial(jnp.multiply, 1.0)",
        "f(x) / self.s",
        "f = functools.partial(jnp.multiply, 3.0)",
    ),
    "jit": ("f = jax.jit(lambda x: 1.0 * x)", "f(x) / self.s", "f = jax.jit(lambda x: 3.0 * x)"),
    "behind jit": ("K = 1.0\nf = jax.jit(lambda x: K * x)", "f(x) / self.s", "K = 3.0"),
    "loop body": (
        "K = 1.0\ndef f(x, _): return K * x, None",
        "jax.lax.scan(f, x, length=1)[0] / self.s",
        "K = 3.0",
    ),
    "second family": (
        "K = 1.0" + OTHER.format("K * x / self.s"),
        "Other(self.s).cumulative_hazard(x)",
        "K = 3.0",
    ),
    "baseline": (
        "BASE = jssr.Exponential(1.0)",
        "BASE.cumulative_hazard(x / self.s)",
        "BASE = jssr.Exponential(1 / 3)",
    ),
    "assigned": ("", "x / self.s", "Mine.cumulative_hazard = lambda self, x: 3.0 * x / self.s"),
}


def notebook(*cells):
    libraries = {"jssr": jssr, "jax": jax, "jnp": jnp, "np": np, "math": math}
    scope = {"__name__": "notebook", "functools": functools, "types": types, **libraries}
    for cell in cells:
        exec(cell, scope)
    return scope


@pytest.mark.parametrize("route", ROUTES)
def test_an_edit_is_seen_through(route):
    before, formula, edit = ROUTES[route]
    scope = notebook(before, FAMILY.format(formula))
    strength = scope["Mine"](1.0)
    assert jssr.reliability(strength, STRESS) == pytest.approx(1 / 2, rel=1e-9)
    exec(edit, scope)
    assert jssr.reliability(strength, STRESS) == pytest.approx(1 / 4, rel=1e-9)
    assert strength.cumulative_hazard([-1.0, 2.0]) == pytest.approx([0, 6])


def test_a_reloaded_module_is_seen(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "edited_constants.py").write_text("K = 1.0")
    scope = notebook("import edited_constants as c", FAMILY.format("c.K * x / self.s"))
    assert jssr.reliability(scope["Mine"](1.0), STRESS) == pytest.approx(1 / 2)
    (tmp_path / "edited_constants.py").write_text("K = 3.00")
    importlib.reload(sys.modules["edited_constants"])
    assert jssr.reliability(scope["Mine"](1.0), STRESS) == pytest.approx(1 / 4)


def test_every_call_follows_an_edit_but_a_result_keeps_its_version():
    scope = notebook("C = [1.0]", FAMILY.format("C[0] * x / self.s"))
    model, known = jssr.Model(scope["Mine"](), STRESS), jssr.Shifted(scope["Mine"](1.0), by=1.0)
    survival = jax.jit(lambda family: family.sf(2.0))
    fit, draws = jssr.fit(model, strength=[1.0, 3.0]), jssr.SRS(3).sample(0, known)
    assert (fit.params["strength.s"], survival(known)) == pytest.approx((2, math.exp(-1)))
    scope["C"][0] = 3.0
    assert survival(known) == pytest.approx(math.exp(-3))
    assert jssr.SRS(3).sample(0, known) - 1 == pytest.approx((draws - 1) / 3)
    assert jssr.fit(model, strength=[1.0, 3.0]).params["strength.s"] == pytest.approx(6)
    assert fit.reliability() == pytest.approx(2 / 3)
    assert fit.strength.replace(s=1.0).logsf(1.0) == pytest.approx(-3)


def test_the_support_the_inverse_and_the_guess_follow_edits():
    extra = """
    @property
    def support(self):
        return C["start"] * self.s, math.inf

    def inverse(self, logcdf, logsf):
        return self.s * (C["start"] - logsf)

    def guess(self, data):
        return {"s": C["guess"] * data.mean}
"""
    family = FAMILY.format("x / self.s - C['shift']") + extra
    scope = notebook("C = {'start': 1.0, 'shift': 1.0, 'guess': 1.0}", family)
    strength = scope["Mine"](2.0)
    assert (strength.isf(1.0), strength.isf(math.exp(-1))) == pytest.approx((2, 4))
    scope["C"]["start"] = 3.0
    with pytest.raises(jssr.InputError, match="ppf does not invert its cdf at x = 6"):
        strength.isf(1.0)
    scope["C"]["shift"] = 3.0
    assert (strength.isf(1.0), strength.isf(math.exp(-1))) == pytest.approx((6, 8))
    before = jax.tree.structure(scope["Mine"]())
    assert jax.tree.structure(scope["Mine"]()) == before
    scope["C"]["guess"] = 2.0
    assert jax.tree.structure(scope["Mine"]()) != before


def test_an_edited_derivative_rule_is_seen():
    rule = "C = [1.0]\nf = jax.custom_jvp(lambda x: x)\nf.defjvps(lambda dx, _, x: C[0] * dx)"
    scope = notebook(rule, FAMILY.format("f(x / self.s)"))
    assert scope["Mine"](1.0).hazard(1.0) == pytest.approx(1)
    scope["C"][0] = 3.0
    assert scope["Mine"](1.0).hazard(1.0) == pytest.approx(3)


def test_a_model_may_be_written_before_the_constants_that_it_needs():
    scope = notebook(FAMILY.format("K * x / self.s"))
    model = jssr.Model(scope["Mine"](), STRESS)
    scope["K"] = 3.0
    assert jssr.fit(model, strength=[1.0, 3.0]).params["strength.s"] == pytest.approx(6)


class Scaled(jssr.Distribution):
    s: jssr.Parameter = jssr.positive()

    def cumulative_hazard(self, x):
        return 1.0 * x / self.s


def test_a_fit_of_a_users_family_can_be_pickled():
    fit = jssr.fit(jssr.Model(Scaled(), STRESS), strength=[1.0, 3.0])
    assert pickle.loads(pickle.dumps(fit)).reliability() == pytest.approx(2 / 3)


def test_an_edited_prior_is_seen():
    rate = [1.0]

    class Own(dist.Distribution):
        support = dist.constraints.positive

        def log_prob(self, value):
            return -rate[0] / value - 3 * jnp.log(value)

    def mean():
        model = jssr.Model(jssr.Exponential(), STRESS)
        found = jssr.posterior(
            model, strength=[1.0, 3.0] * 5, method="quadrature", priors={"scale": Own()}
        )
        return found.params["strength.scale"]

    assert mean() == pytest.approx((20 + 1) / 11, rel=1e-5)  # the inverse gamma is conjugate
    rate[0] = 13.0
    assert mean() == pytest.approx((20 + 13) / 11, rel=1e-5)


def test_ipython_with_autoreload_follows_an_edit(tmp_path):
    script = f"""
import os, pathlib
from IPython.core.interactiveshell import InteractiveShell

def save(k, time):
    pathlib.Path("mine.py").write_text("import jssr" + {FAMILY!r}.format(f"{{k}} * x / self.s"))
    os.utime("mine.py", (time, time))

def run(cell):
    shell.run_cell(cell).raise_error()

shell = InteractiveShell.instance()
save(1.0, 2e9)
run("%load_ext autoreload\\n%autoreload 2\\nimport jssr\\nfrom mine import Mine\\nold = Mine(1.0)")
for k in (1.0, 3.0, 1.0):
    run("print(*(jssr.reliability(d, jssr.Exponential(1.0)) for d in (old, Mine(1.0))))")
    save(4 - k, os.path.getmtime("mine.py") + 10)
"""
    printed = run_python(script, {"IPYTHONDIR": str(tmp_path / "ipython")}, tmp_path)
    assert list(map(float, printed.split())) == pytest.approx([0.5, 0.5, 0.25, 0.25, 0.5, 0.5])
