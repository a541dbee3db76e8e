"""Every kernel is tested as users run it: optimised, and vectorised over different rows.

Most tests compile kernels without optimisation and run them a row at a time. Here each kernel is
run both ways on the rows that a public call gives it, and the results must agree.
"""

import ast
import importlib
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jssr
from jssr._runtime import batching, compiling
from jssr._runtime.arrays import is_traced
from tests.cases import EXPONENTIALS

ROOT = Path(__file__).parents[2]
RNG = np.random.default_rng(0)
Y = RNG.weibull(2, (3, 12))
X = Y + 2 * RNG.weibull(2, (3, 12))
PAIR = jssr.Exponential(3.0), jssr.Exponential(1.0)
STUDY = {"truths": [PAIR], "designs": [(jssr.SRS(12), jssr.SRS(12))], "replicates": 3}


class Eight(jssr.Design):
    def draw(self, key, dist):
        return dist.sample(key, 8)


class Squares(jssr.Criterion):
    def misfit(self, dist, sample):
        return (dist.cdf(sample.x) - sample.rank / (sample.n + 1)) ** 2


def fits(model=EXPONENTIALS, **options):
    return jssr.fit_many(model, strength=X, stress=Y, **options)


def one_side(family, **options):
    return jssr.fit_many(jssr.Model(family, 1.0), strength=X, **options)


def users_family():
    class Rayleigh(jssr.Distribution):
        scale: jssr.Parameter = jssr.positive()

        def pdf(self, x):
            return 2 * x / self.scale**2 * jnp.exp(-((x / self.scale) ** 2))

    jssr.fit_many(jssr.Model(Rayleigh(), 1.0), strength=jssr.Censored(X, right=X > 3))


def users_copula():
    class Farlie(jssr.Copula):
        theta: jssr.Parameter = jssr.between(-1, 1)

        def cdf(self, u, v):
            return u * v * (1 + self.theta * (1 - u) * (1 - v))

    fits(jssr.Model(*PAIR, copula=Farlie()))


def two_steps():
    model = jssr.Model(jssr.Exponential(), jssr.Exponential(), copula=jssr.FGMCopula())
    fits(model)
    fits(model, method="two-step").standard_error()


def draws():
    def ratio(strength, stress):
        return jnp.mean(strength) / jnp.mean(stress)

    own = STUDY | {"designs": [(Eight(), jssr.SRS(12))]}
    jssr.Study(EXPONENTIALS, **own, estimators=[ratio]).run()
    paired = STUDY | {"truths": [(*PAIR, jssr.FGMCopula(0.5))]}
    jssr.Study(EXPONENTIALS, **paired, estimators=[ratio]).run()


#: Public calls, with the kernels that each must be seen to run on different rows.
CALLS = {
    "evaluate._at_distributions": lambda: jssr.reliability(jssr.Exponential(X[0]), PAIR[1]),
    "moments._moments_kernel": lambda: jssr.from_moments(jssr.Weibull(), mean=1.0, sd=0.3),
    "examination.findings_kernel tables.table_kernel "
    "verification.tail_accuracy_kernel": users_family,
    "traced._flaws_kernel parametric.soundness_kernel": users_copula,
    "drawing.draw_kernel traced._program_kernel paired_draws.pair_kernel "
    "function._run_program": draws,
    "joint._start_kernel two_step._given_margins_kernel two_step._coupling_kernel "
    "two_step._scores_kernel": two_steps,
    "covariance._expected_sample_kernel covariance.sandwich_kernel "
    "scaling._expansion_kernel": lambda: one_side(
        jssr.Exponential(), method=Squares()
    ).standard_error(),
    "information._information_kernel": lambda: fits(information="expected").standard_error(),
    "searches._lbfgs_kernel": lambda: one_side(jssr.Exponential(), solver="lbfgs"),
    "searches._gradient_kernel": lambda: fits().interval(method="bca", resamples=199),
    "searches._value_kernel": lambda: one_side(jssr.Exponential(), method=Squares()).loglik,
    "tangent.canonical_kernel": lambda: fits().interval(method="rstar"),
    "thresholds.profile_kernel": lambda: one_side(jssr.Shifted(jssr.Weibull(shape=2.0))),
    "lindley.lindley_kernel integrands._derivatives_kernel": lambda: jssr.posterior_many(
        EXPONENTIALS, strength=X, stress=Y, method="lindley"
    ).reliability(),
    "importance.log_density_kernel": lambda: jssr.posterior_many(
        EXPONENTIALS, strength=X, stress=Y, method="importance"
    ),
    "empirical.distances": lambda: jssr.goodness_of_fit(
        jssr.fit_distribution(jssr.Exponential(), X[0]), resamples=99
    ),
    "recognition._quantiles_kernel recognition._hazards_kernel groups._hazard_kernel": lambda: (
        fits().interval(method="pivot")
    ),
    "recognition._derivatives_kernel groups._affine_kernel tables._likelihood_kernel": lambda: (
        one_side(jssr.Weibull()).interval(method="pivot")
    ),
    "shared_grid._tails_kernel shared_grid._state_kernel": lambda: jssr.rank(
        strength=X[0], stress=Y[0], families=[jssr.Exponential(), jssr.Weibull()]
    ).interval(jssr.SOutOfK(2, 3)),
    "testing._identities testing._third_order": lambda: jssr.testing.check_distribution(PAIR[0]),
}
#: The costliest kernels, with the files that already test them in that way.
ELSEWHERE = {
    "selection.starting_points": "tests/estimation/test_batches.py",
    "searches.newton_kernel": "tests/estimation/test_batches.py",
    "evaluate.target_kernel": "tests/estimation/test_batches.py",
    "matching.matching_kernel": "tests/estimation/test_starts.py",
    "nuts.start_kernel": "tests/inference/test_nuts.py",
    "nuts.segment_kernel": "tests/inference/test_nuts.py",
    "on_device.fit_kernel": "tests/tracing/two_devices.py",
}


def name_of(kernel):
    return f"{kernel.__module__.rpartition('.')[2]}.{kernel.__name__}"


@pytest.fixture(scope="module")
def callers():
    """Each module that imports ``map_rows``, with its syntax tree."""
    modules = {}
    for path in (ROOT / "jssr").rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        if any(isinstance(node, ast.alias) and node.name == "map_rows" for node in ast.walk(tree)):
            name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
            modules[importlib.import_module(name)] = tree
    return modules


def test_every_kernel_is_listed(callers):
    kernels = set()
    for module, tree in callers.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "map_rows":
                kernels.add(getattr(module, ast.unparse(node.args[0]), None))
            elif isinstance(node, ast.FunctionDef) and node.name.endswith("_kernel"):
                kernels.add(getattr(module, node.name, None))  # it may be passed on as a variable
    assert set(map(name_of, kernels - {None})) == {*" ".join(CALLS).split(), *ELSEWHERE}


@pytest.mark.filterwarnings("ignore::jssr.JssrWarning")
@pytest.mark.parametrize("names", CALLS)
def test_optimised_tiles_agree_with_single_rows(names, callers, monkeypatch):
    unchecked = set(names.split())

    def both_ways(kernel, *arguments, **options):
        with compiling.for_brief_use():
            single = batching.map_rows(kernel, *arguments, **options)
        if name_of(kernel) not in unchecked or is_traced(single):
            return single
        with monkeypatch.context() as patch:
            patch.setattr(compiling._brief_use, "value", False)
            tiled = batching.map_rows(kernel, *arguments, **options)
        pairs = [list(map(np.asarray, jax.tree.leaves(each))) for each in (tiled, single)]
        for a, b in zip(*pairs, strict=True):
            # Loose enough for the end of a search and its gradient; a wrong row is far outside it.
            np.testing.assert_allclose(a, b, rtol=1e-6, atol=1e-6, err_msg=name_of(kernel))
        inputs = [row.rows if isinstance(row, batching.Take) else row for row in arguments[2:]]
        if any(len(np.unique(leaf, axis=0)) > 1 for leaf in jax.tree.leaves(inputs)):
            unchecked.discard(name_of(kernel))
        return single

    for module in callers:
        monkeypatch.setattr(module, "map_rows", both_ways)
    CALLS[names]()
    assert not unchecked
