"""Sparse solutions of linear inverse problems."""
