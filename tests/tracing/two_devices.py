"""Run on two CPU devices by ``test_devices``. Prints what moved and was launched, as JSON."""

import collections
import json
import os
import warnings

import jax
import numpy as np

import jssr
from jssr._runtime import batching

counts, report = collections.Counter(), {}
put, get, program_for = jax.device_put, jax.device_get, batching.program_for


def counted_put(tree, device):
    counts["up"] += sum(a.nbytes for a in jax.tree.leaves(tree) if not isinstance(a, jax.Array))
    return put(tree, device)


def counted_get(tree):
    counts["down"] += sum(a.nbytes for a in jax.tree.leaves(tree))
    return get(tree)


def counted_program(kernel, static, arguments, device):
    counts[f"{kernel.__name__} {device.id}"] += 1
    return program_for(kernel, static, arguments, device)


def on_both_schedules(name, work):
    """Any upload that is not counted is an error, once a first run has probed the families."""
    os.environ["JSSR_SCHEDULE"] = "host"
    expected = work()
    os.environ["JSSR_SCHEDULE"] = "device"
    work()
    counts.clear()
    jax.config.update("jax_transfer_guard_host_to_device", "disallow")
    found = work()
    jax.config.update("jax_transfer_guard_host_to_device", "allow")
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    report[name] = dict(counts)


def results(fits):
    codes = [jssr.Status[name.upper()] for name in np.ravel(fits.status)]
    return np.column_stack([codes, fits.loglik, *fits.interval(), *fits.stderr.values()])


def main():
    jax.device_put, jax.device_get, batching.program_for = counted_put, counted_get, counted_program
    model, rng = jssr.Model(jssr.Weibull(), jssr.Weibull()), np.random.default_rng(0)
    x, y = 10 * rng.weibull(3, (16384, 30)), 6 * rng.weibull(2, (16384, 30))
    x[5], x[9000, 3] = 4.0, -1.0
    on_both_schedules("batch", lambda: results(jssr.fit_many(model, strength=x, stress=y)))

    mesh = jax.make_mesh((2,), ("rows",), (jax.sharding.AxisType.Auto,))
    rows = jax.P("rows")
    a, b = put((x, y), jax.NamedSharding(mesh, rows))
    on_both_schedules("resident", lambda: results(jssr.fit_many(model, strength=a, stress=b)))

    one = jssr.Model(jssr.Exponential(), jssr.Exponential(1.0))
    on_both_schedules("one", lambda: results(jssr.fit(one, strength=x[0])))
    study = jssr.Study(
        one,
        truths=[(jssr.Exponential(3.0), jssr.Exponential(1.0))],
        designs=[(jssr.SRS(60), None)],
        intervals=["logit"],
        replicates=32768,
    )
    on_both_schedules("study", lambda: study.run().table[["bias", "coverage"]].to_numpy())

    os.environ["JSSR_SCHEDULE"] = "host"

    def replicate(key):
        sample = jssr.SRS(5).sample(key, jssr.Lindley(0.5))
        return sample.mean(), jssr.solve(one, strength=sample).reliability()

    sharded = jax.shard_map(jax.vmap(replicate), mesh=mesh, in_specs=rows, out_specs=rows)
    means, found = jax.jit(sharded)(jax.random.split(jax.random.key(0), 8))
    np.testing.assert_allclose(found, means / (1 + means), rtol=1e-8)
    report["shards"] = len(found.addressable_shards)
    print(json.dumps(report))


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore", category=jssr.ConvergenceWarning):
        main()
