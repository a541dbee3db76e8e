"""Samples, the designs that draw them, and the likelihood that they all share.

Observed data take three forms, in this order:

``Sample`` (``sample.py``, ``observed/``)
    What the user gives: values, with their censoring, ranks and so on.
``Terms`` (``terms.py``)
    Its log-likelihood, as values and the weights of ``log f``, ``log F`` and ``log S`` at them.
``Rows`` (``rows.py``)
    The terms of a batch, padded to one width. They carry the sample's *kind*, a ``Traits`` record
    that says which methods apply.

How data are collected takes two:

A *design* (``designs/``)
    The public object that states a sampling plan, such as ``TypeII(20, 15)``.
A *scheme* (``schemes/``)
    A plan as padded arrays, which a kernel can simulate. Many designs share one class of scheme,
    and so one compiled sampler: type II censoring, progressive censoring and records are all a
    ``SuccessiveScheme``. A sample that names no design still has a scheme, inferred from its
    terms. The word does not mean the list of removals, as it does in "censoring scheme".
"""
