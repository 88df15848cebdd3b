"""What runs an engine: its stages, the limits, the hooks, the progress bar, and the calls of the check."""
