"""Bracketing root finders of the Regula Falsi family (Vural et al., section II-B and Table I)."""

from collections.abc import Callable

#: How much of its value the end that stays put keeps, from the values at the old and the new other end.
DAMPINGS: dict[str, Callable[[float, float], float]] = {
    "regula-falsi": lambda old, new: 1.0,
    "illinois": lambda old, new: 0.5,
    "pegasus": lambda old, new: old / (old + new),
    "anderson-bjorck": lambda old, new: 1 - new / old if new / old < 1 else 0.5,
}


class Bracket:
    """Two points whose values differ in sign; `latest` is the one found last."""

    def __init__(self, rule: str, other: tuple[float, float], latest: tuple[float, float]) -> None:
        self._damping, self.other, self.latest = DAMPINGS[rule], other, latest

    @property
    def ends(self) -> tuple[float, float]:
        return min(self.other[0], self.latest[0]), max(self.other[0], self.latest[0])

    def secant_root(self) -> float:
        (a, at_a), (b, at_b) = self.other, self.latest
        return b - at_b * (b - a) / (at_b - at_a) if at_a != at_b else (a + b) / 2

    def narrow(self, point: float, value: float) -> None:
        if (value > 0) != (self.latest[1] > 0):
            self.other = self.latest
        elif self.latest[1]:
            self.other = self.other[0], self.other[1] * self._damping(self.latest[1], value)
        self.latest = point, value
