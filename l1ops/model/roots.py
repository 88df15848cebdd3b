"""The multiplier of a projection, where it has no closed form."""

from collections.abc import Callable

_MOST_EXPANSIONS = 12


def decreasing_root(excess: Callable[[float], float], guess: float, rtol: float) -> float:
    """The t > 0 at which a decreasing function is zero, by Brent's method from a bracket around `guess`.

    If there is none within 170 decades, the result is the last t tried.
    """
    from scipy.optimize import brentq  # slow to import, and seldom needed

    known = {guess: excess(guess)}
    near, factor = guess, 1.1 if known[guess] > 0 else 1 / 1.1
    for _ in range(_MOST_EXPANSIONS):
        if not known[near]:
            break
        far = near * factor
        known[far] = excess(far)
        if (known[far] > 0) != (known[near] > 0):
            if not 1 / 4 < factor < 4:  # Brent's method bisects t, not its logarithm
                return decreasing_root(excess, near * factor**0.5, rtol)
            return brentq(
                lambda t: known[t] if t in known else excess(t), near, far, xtol=1e-300, rtol=rtol, disp=False
            )
        near, factor = far, factor * factor
    return near
