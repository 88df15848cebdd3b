"""The error with which an adapter, or a method, declines a problem."""


class UnsupportedProblemError(ValueError):
    """The method cannot solve this kind of problem. The message names one that can."""
