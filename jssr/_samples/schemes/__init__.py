"""Schemes: sampling plans as padded arrays, to simulate and to take expectations over."""
