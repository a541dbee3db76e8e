"""Bayesian inference, on the same likelihood and the same targets as everything else.

``methods.infer`` takes a batch of data sets through the first three steps:

1. ``priors`` gives each free parameter its prior, and ``log_posterior`` adds the likelihood.
2. ``propriety`` checks that improper priors leave a proper posterior.
3. A ``BayesMethod`` turns the density into an ``Approximation``: ``lindley``, ``tierney_kadane``,
   ``quadrature``, or ``draws``, which ``nuts``, ``importance`` and a user's sampler all give.
4. ``target_posterior`` asks the approximation for the means and quantiles of one target, and
   ``losses`` makes Bayes estimates of those.

Throughout, a *row* is one data set, ``u`` holds the unconstrained coordinates of the parameters
``theta``, and a *linked* value is a target on the scale of its link, such as the logit of R.
"""
