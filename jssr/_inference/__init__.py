"""Intervals, Bayes and goodness of fit."""
