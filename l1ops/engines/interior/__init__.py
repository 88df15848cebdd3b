"""The interior-point engine: a few Newton steps on a stored matrix, however ill-conditioned."""
