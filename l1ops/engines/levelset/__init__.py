"""The tau form by spectral projected gradient, and the sigma form by root finding."""
