"""Many solves of one problem: a grid of lam, the search for the best, and reweighting."""
