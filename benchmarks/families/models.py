"""The jssr distribution that each peer's formulas describe."""

import jssr
from benchmarks.families import literature
from benchmarks.families.formulas import BUILT_IN, LITERATURE, PEERS
from jssr._families.catalogue import FAMILIES, WRAPPERS

#: Thresholds are known here; ``benchmarks.thresholds`` has the free ones.
_SPECIAL = {
    "NewGeneralizedPareto": jssr.NewGeneralizedPareto(beta=1),
    "Shifted": jssr.Shifted(jssr.Weibull(), by=2),
    "Truncated": jssr.Truncated(jssr.Weibull(), lower=2),
    "Exponentiated": jssr.Exponentiated(jssr.Weibull()),
}


def distribution(name):
    return _SPECIAL.get(name) or getattr(literature if name in LITERATURE else jssr, name)()


def chosen(names):
    """The families named, or all of them."""
    if missing := (FAMILIES.keys() | WRAPPERS.keys()) - BUILT_IN.keys() - {"Wrapper"}:
        raise SystemExit(f"benchmarks/families/formulas.py lacks {', '.join(sorted(missing))}.")
    if unknown := set(names) - PEERS.keys():
        raise SystemExit(f"There is no {', '.join(unknown)}. The families: {', '.join(PEERS)}.")
    return list(names or PEERS)
