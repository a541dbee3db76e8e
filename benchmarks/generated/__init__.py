"""Seeded cases that cross awkward families with designs, targets and estimators.

``python -m benchmarks.generated`` runs them against ``reference``, which shares no code with jssr.

| File | Job |
|---|---|
| ``printed``, ``illegal`` | Families as a user would write them |
| ``catalogue`` | For each family: its reference distribution, and how to draw its parameters |
| ``cases`` | The case that a seed and a number stand for |
| ``checks`` | What jssr is asked in a case, and what it should answer |
| ``coordinates`` | The free parameters, as the reference searches over them |
| ``verdicts`` | Right, refused, wrong or a raw error |
| ``accuracy`` | The reference against closed forms, SciPy and mpmath |

To add a family, write its class in ``printed`` and append a row to ``catalogue.FAMILIES``.
"""
