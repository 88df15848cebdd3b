"""Compiled loops on plain arrays. Nothing here imports the rest of l1ops."""
