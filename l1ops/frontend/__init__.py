"""The functions that users call: they validate once, build the problem, drive an engine and certify."""
