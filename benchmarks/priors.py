"""Posterior means under NumPyro's priors of one number, against integration by brute force."""

import sys
import warnings
from typing import Any

import jax
import numpy as np
from numpyro import distributions as dist
from numpyro.distributions import constraints
from numpyro.distributions import transforms as to

import jssr
from jssr._inference.bayes.priors import describe

X = np.array([1.2, 0.4, 3.3, 2.1, 0.9, 5, 2.6, 1.7])
DRAWS = 400_000


def priors() -> list[Any]:
    through, halves = dist.TransformedDistribution, dist.Categorical(np.array([0.5, 0.5]))
    return [
        dist.AsymmetricLaplace(2.0, 1.0, 0.7),
        dist.Beta(2.0, 3.0),
        dist.BetaProportion(0.6, 5.0),
        dist.Cauchy(2.0, 1.0),
        dist.Chi2(3.0),
        dist.DoublyTruncatedPowerLaw(-2.0, 1.5, 6.0),
        dist.Exponential(0.5),
        dist.FoldedDistribution(dist.StudentT(3.0, -2.0, 1.0)),
        dist.Gamma(0.5, 0.2),
        dist.Gompertz(0.5, 0.5),
        dist.Gumbel(2.0, 1.0),
        dist.HalfCauchy(1.0),
        dist.HalfNormal(2.0),
        dist.InverseGamma(3.0, 4.0),
        dist.Kumaraswamy(2.0, 3.0),
        dist.Laplace(2.0, 0.5),
        dist.Levy(2.0, 1.0),
        dist.Logistic(2.0, 1.0),
        dist.LogNormal(0.0, 1.0),
        dist.LogUniform(2.0, 9.0),
        dist.LowerTruncatedPowerLaw(-2.5, 2.0),
        dist.Normal(1.0, 2.0),
        dist.Pareto(3.0, 2.0),
        dist.RelaxedBernoulliLogits(2.0, 0.5),
        dist.SoftLaplace(2.0, 1.0),
        dist.StudentT(3.0, 2.0, 1.0),
        dist.TruncatedCauchy(1.0, 1.0, high=2.0),
        dist.TruncatedNormal(1.0, 2.0, low=3.0),
        dist.TruncatedNormal(1.0, 2.0, low=1.0, high=3.0),
        dist.Uniform(3.0, 4.0),
        dist.VonMises(2.0, 2.0),
        dist.Weibull(2.0, 1.5),
        through(dist.Gamma(2.0, 1.0), to.AffineTransform(5.0, -1.0)),
        through(dist.HalfNormal(1.0), [to.SigmoidTransform(), to.AffineTransform(0.0, 4.0)]),
        through(dist.Exponential(1.0), [to.AffineTransform(2.0, 1.0), to.SoftplusTransform()]),
        through(dist.Pareto(4.0, 1.0), to.PowerTransform(0.5)),
        through(dist.Normal(), dist.biject_to(constraints.interval(2.0, 4.0))),
        dist.MixtureGeneral(halves, [dist.Gamma(2.0, 1.0), dist.LogNormal(1.0, 0.5)]),
        dist.MixtureGeneral(halves, [dist.Uniform(1.0, 3.0), dist.Uniform(2.0, 6.0)]),
        dist.MixtureGeneral(halves, [dist.Pareto(3.0, 2.0), dist.Pareto(1.0, 1.0)]),
        dist.MixtureSameFamily(halves, dist.Normal(np.array([1.0, 4.0]), 0.5)),
        dist.MixtureSameFamily(halves, dist.Normal(np.array([1.5, 4.0]), 0.05)),
        jssr.as_numpyro(jssr.Shifted(jssr.Weibull(2.0, 1.0), 2.0)),
    ]


def brute_force(prior: Any) -> tuple[float, float]:
    """The mean of R over draws from the prior, weighted by the likelihood; and its standard error.

    So neither the prior's density nor its support is consulted.
    """
    scale = np.asarray(prior.sample(jax.random.key(0), (DRAWS,)))
    scale = scale[scale > 0]
    weights = np.exp(-X.sum() / scale - len(X) * np.log(scale))
    weights /= weights.sum()
    r = scale / (1 + scale)
    return weights @ r, np.linalg.norm(weights * (r - weights @ r))


def main() -> None:
    model, silent = jssr.Model(jssr.Exponential(), jssr.Exponential(1.0)), 0
    print("    jssr  brute force  errors apart  status      prior")
    for prior in priors():
        expected, error = brute_force(prior)
        try:
            with warnings.catch_warnings(action="ignore"):
                post = jssr.posterior(
                    model, strength=X, priors={"scale": prior}, method="quadrature"
                )
                found, status = post.reliability(), str(post.status)
        except jssr.JssrError as refusal:
            found, status = np.nan, type(refusal).__name__
        apart = abs(found - expected) / error
        silent += status == "converged" and not apart < 4
        print(f"{found:8.5f} {expected:12.5f} {apart:13.1f}  {status:11} {describe(prior)[:90]}")
    sys.exit(f"{silent} wrong without a warning" if silent else 0)


if __name__ == "__main__":
    main()
