"""Splitting methods, which need only each term's proximal map: for the ℓ1 loss, and for penalties on Dx."""
