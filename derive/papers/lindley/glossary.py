"""What the letters mean."""

from __future__ import annotations

import sympy

from derive.methods import lindley
from derive.papers.glossary import Glossary, Meanings
from derive.papers.lindley.setting import Setting
from derive.values import Expr

_LONGEST_VALUE = 20


def _with_value(words: str, value: Expr) -> str | tuple[str, Expr]:
    """Give a letter's value beside its meaning if that is short and elementary. The first step has all."""
    is_elementary = all(isinstance(x, sympy.exp) for x in value.atoms(sympy.Function, sympy.Integral))
    return (words, value) if is_elementary and value.count_ops() <= _LONGEST_VALUE else words


def glossary(q: Setting) -> Glossary:
    """Return the meanings of the letters."""
    process = q.process
    gap = "an interarrival time" if process.servers == 1 else "a sum of c interarrival times"
    meanings: Meanings = {
        q.rate: ("the arrival rate", process.arrival_rate),
        q.c: ("the number of servers", process.servers),
        "s": "the argument of a transform, with a real part of 0 or more",
        "z": "the argument of a generating function, with |z| <= 1",
        "B^*(s)": "the Laplace-Stieltjes transform of the service time",
        "W^*(s)": "the Laplace-Stieltjes transform of the waiting time",
        "Q(z)": "the generating function of the number of jobs in the system",
        "W": "the waiting time of a job",
        q.wait_moment(1): "the mean waiting time",
        "p_0": "the probability that a job does not wait",
        "V_n": "the waiting time of job n",
        "S_n": "the service time of job n",
        "A_n": "the interarrival time before job n",
        "N(s)": f"the numerator of the transform of {gap}, taken at -s",
        "D(s)": f"the denominator of the transform of {gap}, taken at -s and scaled to be 1 at 0",
        "m": ("the degree of D", process.arrival.phases * process.servers),
        "d_n": "the coefficient of s^n in D",
        "a_n": f"the moment of order n of {gap}",
        "r_j": "root number j of D(s) = N(s) B^*(s) in the right half plane",
        "omega_j": "the root of unity of order m that belongs to root number j",
    }
    if process.arrival.phases * process.servers != 1:
        gaps = lindley.gap_polynomials(process.arrival, process.servers, q.s)
        values = {"N(s)": gaps.N, "D(s)": gaps.D}
        if len(getattr(process.service, "samples", ())) <= _LONGEST_VALUE:
            values["B^*(s)"] = process.service.transform(q.s)
        meanings |= {letter: _with_value(str(meanings[letter]), x) for letter, x in values.items()}
    names = ("mean", "second moment", "third moment")
    for name, (letter, moment) in zip(names, q.service_moments(3).items(), strict=False):
        meanings[letter] = (f"the {name} of the service time", moment)
    second: Meanings = {q.wait_moment(2): "the second moment of the waiting time"}
    return Glossary(q.letters, meanings, in_steps={"second_moment": second})
