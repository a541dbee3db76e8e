"""Samples (what was seen), designs (how to draw one), and the likelihood that they all share."""
