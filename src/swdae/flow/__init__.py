"""Propagation across samples and switches."""
