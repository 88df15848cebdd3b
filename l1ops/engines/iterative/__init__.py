"""First-order, active-set and working-set methods for smooth losses."""
