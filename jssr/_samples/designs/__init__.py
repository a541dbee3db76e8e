"""Designs: how a sample is drawn."""

from jssr._samples.designs.base import Design
from jssr._samples.designs.entry import DelayedEntry
from jssr._samples.designs.life_tests import Hybrid, Inspection, ProgressiveTypeII, TypeI, TypeII
from jssr._samples.designs.ranked import PRSS, RSS, ExtremeRSS, MedianRSS
from jssr._samples.designs.sequences import SRS, LowerRecords, UpperRecords

__all__ = [
    "PRSS",
    "RSS",
    "SRS",
    "DelayedEntry",
    "Design",
    "ExtremeRSS",
    "Hybrid",
    "Inspection",
    "LowerRecords",
    "MedianRSS",
    "ProgressiveTypeII",
    "TypeI",
    "TypeII",
    "UpperRecords",
]
