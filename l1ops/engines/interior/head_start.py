"""Take the early steps of a line in compiled code, which leaves the interpreter to the other cores."""

import threading

import numpy as np

from l1ops.engines.interior.grams import Banded
from l1ops.engines.interior.mehrotra import Mehrotra
from l1ops.engines.interior.sides import DataSide
from l1ops.engines.interior.terms import Absolute, Bound, Quadratic
from l1ops.kernels.band_steps import band_steps

_MOST_STEPS = 40
# Nanoseconds, so that limits and Ctrl-C are soon answered.
_LONGEST_CALL = 3e8


def head_start(state: Mehrotra, goal: float, turn: threading.Lock) -> None:
    """Step to the relative gap `goal`, if the kernel can. It lets go of `turn` meanwhile."""
    program, gram = state.program, state.program.side.choice.gram
    pairs = [term for term in state.terms if isinstance(term, Absolute | Bound)]
    squares = [term for term in state.terms if isinstance(term, Quadratic)]
    is_banded = isinstance(gram, Banded) and gram.order is None and not isinstance(program.side, DataSide)
    if not (is_banded and pairs and len(pairs) + len(squares) == len(state.terms)):
        return
    assert isinstance(gram, Banded)
    q, numbers = np.zeros(program.b.size), np.arange(program.b.size)
    for square in squares:
        q[square.rows] = square.q
    parts = [np.broadcast_arrays(numbers[term.rows], term.sign, term.s, term.v) for term in pairs]
    rows, signs, s, v = (np.concatenate(each, axis=None) for each in zip(*parts, strict=True))
    K, band = (gram.K.data, gram.K.indices, gram.K.indptr), np.empty((program.n, gram.width))
    data = program.b, q, program.ridge, state.newton.shift
    steps = int(min(_LONGEST_CALL / gram.cost, _MOST_STEPS))
    turn.release()
    try:
        left = band_steps(K, band, data, (rows, signs, s, v), state.x, state.p, goal, steps)
    finally:
        turn.acquire()
    edges = np.cumsum([term.s.size for term in pairs])[:-1]
    for term, own_s, own_v in zip(pairs, np.split(s, edges), np.split(v, edges), strict=True):
        term.s, term.v = own_s.reshape(term.s.shape), own_v.reshape(term.v.shape)
    state.note_move(left)
