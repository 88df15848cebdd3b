"""Users' files as arrays. Nothing in them is unpickled or evaluated."""
