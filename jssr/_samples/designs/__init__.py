"""Designs: the public objects that state how a sample is drawn."""

from jssr._samples.designs.base import Design
from jssr._samples.designs.blocks import Blocks
from jssr._samples.designs.hybrid import (
    AdaptiveProgressiveHybrid,
    GeneralizedProgressiveHybrid,
    ProgressiveHybrid,
)
from jssr._samples.designs.life_tests import (
    DelayedEntry,
    Hybrid,
    Inspection,
    ProgressiveFirstFailure,
    ProgressiveTypeII,
    TypeI,
    TypeII,
)
from jssr._samples.designs.ranked import PRSS, RSS, ExtremeRSS, MedianRSS, RankedSets
from jssr._samples.designs.sequences import SRS, LowerRecords, RecordRSS, UpperRecords

__all__ = [
    "PRSS",
    "RSS",
    "SRS",
    "AdaptiveProgressiveHybrid",
    "Blocks",
    "DelayedEntry",
    "Design",
    "ExtremeRSS",
    "GeneralizedProgressiveHybrid",
    "Hybrid",
    "Inspection",
    "LowerRecords",
    "MedianRSS",
    "ProgressiveFirstFailure",
    "ProgressiveHybrid",
    "ProgressiveTypeII",
    "RankedSets",
    "RecordRSS",
    "TypeI",
    "TypeII",
    "UpperRecords",
]
