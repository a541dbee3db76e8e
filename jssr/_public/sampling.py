"""Samples and designs."""

from jssr._samples.designs import (
    PRSS,
    RSS,
    SRS,
    DelayedEntry,
    Design,
    ExtremeRSS,
    Hybrid,
    Inspection,
    LowerRecords,
    MedianRSS,
    ProgressiveTypeII,
    TypeI,
    TypeII,
    UpperRecords,
)
from jssr._samples.likelihood import log_likelihood
from jssr._samples.observed import (
    Censored,
    Complete,
    IntervalCensored,
    Progressive,
    Ranked,
    Records,
)
from jssr._samples.sample import Sample
from jssr._samples.terms import Terms

__all__ = [
    "PRSS",
    "RSS",
    "SRS",
    "Censored",
    "Complete",
    "DelayedEntry",
    "Design",
    "ExtremeRSS",
    "Hybrid",
    "Inspection",
    "IntervalCensored",
    "LowerRecords",
    "MedianRSS",
    "Progressive",
    "ProgressiveTypeII",
    "Ranked",
    "Records",
    "Sample",
    "Terms",
    "TypeI",
    "TypeII",
    "UpperRecords",
    "log_likelihood",
]
