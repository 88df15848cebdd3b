"""What a problem is, what a point is worth, and the proof of it."""
