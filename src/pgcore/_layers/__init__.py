"""Solves and projections as layers of a network: all that PyTorch and JAX have in common."""
