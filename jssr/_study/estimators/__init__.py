"""The kinds of estimator, which studies and the command line share, and the names that choose them.

A new kind is a subclass of ``Estimator`` in a file of its own, listed in ``named_estimators``.
"""

from jssr._api.fitting import METHODS
from jssr._errors import one_of
from jssr._estimation.criteria.built_in import as_criterion
from jssr._estimation.criteria.objective import Criterion
from jssr._inference.bayes.methods import METHODS as BAYES_METHODS
from jssr._inference.bayes.methods import BayesMethod
from jssr._study.estimators.base import Estimator
from jssr._study.estimators.bayes import Bayes as Bayes
from jssr._study.estimators.bayes import Bayesian
from jssr._study.estimators.classical import Classical
from jssr._study.estimators.function import Function
from jssr._study.estimators.nonparametric import MannWhitneyEstimator
from jssr._study.estimators.unbiased import Umvue


def named_estimators() -> dict[str, Estimator]:
    """The built-in estimators, by the names that ``Study`` and ``jssr fit --method`` take."""
    estimators = (
        *map(Classical, METHODS.values()),
        Umvue(),
        MannWhitneyEstimator(),
        *(Bayesian(Bayes(method)) for method in BAYES_METHODS.values()),
    )
    return {estimator.label: estimator for estimator in estimators}


def as_estimator(choice: object, what: str = "estimator") -> Estimator:
    """The ``Estimator`` for a user's choice. An error calls an unknown name ``what``."""
    if isinstance(choice, Estimator):
        return choice
    if isinstance(choice, Bayes | BayesMethod):
        return Bayesian(choice if isinstance(choice, Bayes) else Bayes(choice))
    if issubclass(choice if isinstance(choice, type) else type(choice), Criterion):
        return Classical(as_criterion(choice))
    if callable(choice):
        return Function(choice)
    estimators = named_estimators()
    one_of(what, choice, estimators)
    return estimators[str(choice)]
