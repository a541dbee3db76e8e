"""Starting values for a fit. ``selection.starts_of`` chooses among these, for each part.

1. The family's own ``guess``, if it has one.
2. Otherwise, parameters that match two percentiles of the sample (``matching.py``).
3. If the support depends on a free parameter, or for a second try, the likeliest of many
   ``candidates.py``.

``joint.py`` adds the coordinates of any joint factor. ``threshold.py`` reduces a family whose
threshold is a shift to one without it, for a fit that profiles the threshold.
"""
