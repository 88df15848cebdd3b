"""The ℓ1 loss: its exact path (Fuchs), matching pursuit, and a primal-dual method."""
