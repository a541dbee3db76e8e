"""Sampling designs as padded arrays, which kernels simulate and take expectations over."""
