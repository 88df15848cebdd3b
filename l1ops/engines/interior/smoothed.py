from l1ops.engines.interior.terms import Term


class Smoothed(Term):
    pass
