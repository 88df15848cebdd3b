"""The exact path of the ℓ2 loss (Loris), with ties, weights, positivity and equality constraints."""
