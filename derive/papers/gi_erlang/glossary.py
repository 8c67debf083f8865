"""What the letters for one server mean, and what becomes of the statements if the service is exponential."""

from __future__ import annotations

import sympy

from derive.papers.cases import at, specialised
from derive.papers.gi_erlang.setting import Setting
from derive.papers.glossary import WAIT, Glossary, Meanings
from derive.papers.wording import own
from derive.steps import Step
from derive.values import Expr


def glossary(s: Setting) -> Glossary:
    """Return the meanings of the paper's letters."""
    root, work = ("the root", "jobs") if s.k == 1 else ("root number s", "phases of work")
    label, index = ("1", "") if s.k == 1 else ("s", ", for s = 1, ..., k")
    mark = "z" if s.k == 1 else f"z to the power {own(s.k)}"
    weighted = (
        f"where an arrival at the time t counts exp(-theta t), times {mark} for itself and for each one "
        "before it"
    )
    slope = "the derivative of the monic polynomial whose zeros are the roots in the unit disc of the"
    meanings: Meanings = {
        **s.arrivals.meanings,
        "x": "the variable of a generating function",
        **WAIT,
        f"eta_{label}": f"{root} of the characteristic equation in the unit disc{index}",
        f"xi_{label}": f"{root} of the discounted characteristic equation in the unit disc{index}",
        f"y_{label}": f"z times xi_{label}",
        "omega_s": f"a root of unity of order k{index}",
        "H'(x)": f"{slope} characteristic equation",
        "theta": "the rate at which time is discounted",
        "z": "a mark for the arrivals, with |z| <= 1",
        "u": "a mark for the jobs served",
        "F(m, i)": "the mean number of arrivals in a busy period that find m jobs, the first in phase i, "
        f"{weighted}",
        "F(m)": f"the mean number of arrivals in a busy period that find m jobs, {weighted}",
        "G(t)": f"the density of the waits in a busy period, summed over its arrivals, {weighted}",
        "Phi(theta, u)": "the mean of u^N exp(-theta B)",
        "N": "the number of jobs served in a busy period",
        "B": "the length of a busy period",
        "pi_j": f"the probability that an arrival finds j {work}",
        "f_0": "the probability that an arrival finds the system empty",
        "f_m": "the probability that an arrival finds m jobs",
        "p_0": "the fraction of time for which the system is empty",
        "p_m": "the fraction of time with m jobs in the system",
        "g(t)": "the density of the waiting time",
        "E(N)": "the mean of the number N of jobs served in a busy period",
        "E(B)": "the mean of the length B of a busy period",
    }
    in_steps: dict[str, Meanings] = {
        "characteristic_equation discounted_roots": {"x": "the unknown", "j": f"a number of {work}"},
        "characteristic_equation": {
            "x": f"the factor by which each further {'job' if s.k == 1 else 'phase of work'} multiplies a "
            "product form, at arrivals"
        },
        "conolly_formula jobs_found waits_in_a_busy_period": {"H'(x)": f"{slope} discounted equation"},
        "vandermonde_weights": {"i": "the number of a row, with 0 <= i < k"},
    }
    if not s.k.is_Atom:
        meanings["k"] = ("the number of service phases", s.k)
    return Glossary(s.letters, meanings, {"k": s.k} if s.k.is_Atom else {}, in_steps)


def case(s: Setting, step: Step) -> Step:
    """Return a step as it reads for exponential service, where there is one root and H' is 1."""
    if s.k != 1:
        return step
    if step.name == "vandermonde_weights":
        return specialised(step, lambda side: at(side, {s.s: 1}), void=[0])

    def change(side: Expr) -> Expr:
        one_root = at(side, {s.s: 1, s.i: 1, s.letters.indexed("omega")[1]: 1})
        return one_root.replace(s.slope, lambda _: sympy.S.One)

    return specialised(step, change)
