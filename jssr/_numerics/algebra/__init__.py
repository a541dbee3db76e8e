"""Just enough algebra to take the log of a formula as a paper prints it.

``1 - exp(-(x / s)**k)`` loses its upper tail to rounding, and the log of its derivative is slow and
overflows. A traced formula is read into sums, products, exponentials and logs (``reading``), whose
signs follow from the ranges of the variables (``nodes``). Terms that cancel are cancelled exactly
(``rules``), and what is left is computed with ``expm1``, ``log1p`` and their kin (``evaluation``).
Any other operation is kept as it was written.
"""
