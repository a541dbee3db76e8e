"""The engineer's questions: margins, allowables and plans."""

from jssr._api.moments import from_moments
from jssr._api.targeted import BasisValue
from jssr._model.allowables import AllowableLoad, LoadFactor
from jssr._model.engineering import ConditionalReliability, ReliabilityIndex, SafetyFactor
from jssr._samples.observed.summary import NormalSummary
from jssr._study.planning import SamplePlan, plan

__all__ = [
    "AllowableLoad",
    "BasisValue",
    "ConditionalReliability",
    "LoadFactor",
    "NormalSummary",
    "ReliabilityIndex",
    "SafetyFactor",
    "SamplePlan",
    "from_moments",
    "plan",
]
