"""The cost of a proof: the mean wait enclosed to 30 digits, against ``solve`` with as many."""

from fractions import Fraction

import mpmath

import numeric
from derive import Erlang, PhaseType, Queue, fit, parse
from tests.benchmarks.timing import duration, race

HEADINGS = ("Model", "Load", "enclose", "solve", "Ratio", "At most")
DIGITS, TARGET = 30, 2
DENSE = PhaseType([Fraction(1, 2), Fraction(1, 3), Fraction(1, 6)], [[-4, 1, 2], [1, -3, 0.5], [1, 1, -5]])


def models():
    yield "E2/PH3/4", 0.9, Queue(Erlang(2, mean=DENSE.mean * 10 / 36), DENSE, 4)
    yield "C2/C2/15", 0.9, Queue(fit(Fraction(2, 27), 2), fit(1, 5), 15)
    for name in ("E2/E3/4", "E4/E4/6", "E10/E3/10", "E30/E60/1", "E5/E5/6"):
        for load in (0.9, 0.3) if name == "E10/E3/10" else (0.9,):
            yield name, load, parse(name).subs({"rho": load})


def rows():
    for name, load, model in models():
        (proving, found), (solving, value) = race(
            lambda model=model: numeric.enclose(model, "mean_wait", digits=DIGITS, progress=False),
            lambda model=model: numeric.solve(model, digits=DIGITS).mean_wait,
            seconds=0.5,
        )
        assert abs(Fraction(mpmath.nstr(value, DIGITS + 5)) / found.lower - 1) < 10.0**-DIGITS, name
        ratio = proving / solving
        missed = "" if ratio <= TARGET else ", missed"
        yield name, str(load), duration(proving), duration(solving), f"{ratio:.2f}", f"{TARGET}{missed}"
