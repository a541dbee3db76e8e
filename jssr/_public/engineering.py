"""The engineer's questions: margins, allowables and plans."""

from jssr._api.targeted import BasisValue
from jssr._model.allowables import AllowableLoad, LoadFactor
from jssr._model.engineering import ConditionalReliability, ReliabilityIndex, SafetyFactor

__all__ = [
    "AllowableLoad",
    "BasisValue",
    "ConditionalReliability",
    "LoadFactor",
    "ReliabilityIndex",
    "SafetyFactor",
]
