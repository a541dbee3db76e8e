"""The built-in samples. A leading axis on the values makes one a batch, one data set a row."""

from jssr._samples.observed.censored import Censored, IntervalCensored
from jssr._samples.observed.complete import Complete
from jssr._samples.observed.pooled import Pooled
from jssr._samples.observed.progressive import Progressive
from jssr._samples.observed.ranked import Ranked
from jssr._samples.observed.records import RankedRecords, Records

__all__ = [
    "Censored",
    "Complete",
    "IntervalCensored",
    "Pooled",
    "Progressive",
    "Ranked",
    "RankedRecords",
    "Records",
]
