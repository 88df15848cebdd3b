"""Denoising by total variation along the axes of an array, from exact solves of single lines."""
