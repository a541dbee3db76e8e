"""The study of a typical paper, written as its author would: a new family from its printed ``sf``.

As a script it runs the study twice, and prints a line of JSON after each.
"""

import json
import time

import jax.numpy as jnp

import jssr


class MarshallOlkinWeibull(jssr.Distribution):
    a: jssr.Parameter = jssr.positive()
    k: jssr.Parameter = jssr.positive()
    s: jssr.Parameter = jssr.positive()

    def sf(self, x):
        z = (x / self.s) ** self.k
        return self.a * jnp.exp(-z) / (1 - (1 - self.a) * jnp.exp(-z))


def study():
    family = MarshallOlkinWeibull
    return jssr.Study(
        jssr.Model(family(), family()),
        truths=[(family(2, 2, 2), family(0.5, 1.5, 1.5))],
        designs=[(jssr.SRS(n), jssr.SRS(n)) for n in (15, 30, 50, 100)],
        systems=[jssr.SOutOfK(1, 3), jssr.SOutOfK(2, 4)],
        estimators=["mle", "mps", "lse", "lindley"],
        intervals=["wald", "logit"],
        replicates=1000,
    )


if __name__ == "__main__":
    for _ in range(2):
        table = study().run().table
        found = {"ended": time.time(), "failed": int(table.failed.max())}
        print(json.dumps(found | {"truths": table.true_r.unique().tolist()}))
