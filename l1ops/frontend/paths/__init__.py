"""`path`, the `Path` that it returns, and the check of anyone's path."""
