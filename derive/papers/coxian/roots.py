"""Section 2.4: the equations (21)-(23) of the roots, one root for each multiset of eigenvalues."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from derive.laws.phase_type import Erlang, PhaseLaw
from derive.papers import checks
from derive.papers.coxian import generating, phases, separation
from derive.papers.coxian.setting import PAPER, Setting
from derive.papers.coxian.trial import Trial, samples, tried
from derive.proofs import checked, equation, proved
from derive.steps import Evidence, Step
from derive.values import Expr

_CHECKED_DIGITS = 30


def _transform(s: Setting, law: PhaseLaw, name: str, point: Expr) -> Expr:
    written = phases.transform(law, point)
    return s.letters.function(name)(point) if written is None else written


def _eigenvalue(s: Setting, kind: int) -> Expr:
    return s.theta if len(s.counts) == 1 else s.letters.symbol(f"theta^{{({kind})}}")


def characteristic_equation(s: Setting) -> Expr:
    """Return (22) in the model's own terms. Servers that differ have a row for each kind."""
    assert isinstance(s.model.arrival, PhaseLaw)
    arrival, several = _transform(s, s.model.arrival, "A^*", s.x), len(s.counts) > 1
    rows = [
        arrival * _transform(s, law, f"B_{kind}^*" if several else "B^*", -_eigenvalue(s, kind))
        for kind, (law, _) in enumerate(s.model.groups, 1)
    ]
    if not several:
        return equation(rows[0], 1)
    return equation(sympy.ImmutableMatrix(rows), sympy.ImmutableMatrix([1] * len(rows)))


def _left_sides(s: Setting) -> list[Expr]:
    """Return the rows of (22) as stated, all in the one letter theta."""
    left = characteristic_equation(s).lhs
    rows = enumerate(left if left.is_Matrix else [left], 1)
    return [row.xreplace({_eigenvalue(s, kind): s.theta}) for kind, row in rows]


def _has_the_transforms(s: Setting) -> Iterator[bool]:
    """Compare (22) as stated with transforms from a linear solve on the model's transitions."""
    working = 2 * _CHECKED_DIGITS
    x, minus_theta = sympy.Rational(13, 17), sympy.Rational(11, 19)
    table = {symbol: sympy.Integer(2 * place + 4) for place, symbol in enumerate(s.model.symbols)}

    @cache
    def number(value: Expr) -> Expr:
        return value.xreplace(table).evalf(working)

    def solved(law: Any, point: Expr) -> Expr:
        if isinstance(law, Erlang):
            return phases.mapped(Erlang(1, law.rate), number).transform(point) ** number(law.k)
        return phases.mapped(law, number).transform(point)

    arrival = solved(s.model.arrival, x)
    point = {s.x: number(x), s.theta: -number(minus_theta)}
    for row, (law, _) in zip(_left_sides(s), s.model.groups, strict=True):
        values = {s.x: arrival, -s.theta: solved(law, minus_theta)}
        folded = {call: values[call.args[0]] for call in row.atoms(AppliedUndef)}
        ratio = row.xreplace(folded | table | point).doit() / sympy.Mul(*values.values())
        yield bool(abs(ratio.evalf(working) - 1) < 10.0**-_CHECKED_DIGITS)


def _is_eigenvalue_condition(s: Setting) -> Evidence:
    if s.arrival.written_out and s.service.written_out:
        w = s.arrival.laws[0].transform(s.x)
        rows = zip(_left_sides(s), s.service.laws, strict=True)
        residuals = (row - (w * law.transform(-s.theta)).xreplace(s.meanings) for row, law in rows)
        return proved(residuals, "it is the condition for an eigenvalue, with the transform for w")
    on_samples = tried(samples(s), _eigenvalues_hold, "every eigenvalue satisfies such an equation")
    return checked(
        [on_samples.status == "checked", *_has_the_transforms(s)],
        f"{on_samples.detail}; and these are the model's transforms, at one point to {_CHECKED_DIGITS} "
        "digits",
    )


def _eigenvalues_hold(t: Trial) -> Iterator[bool]:
    w, point = 0.4 + 0.2j, sympy.Dummy()
    laws = (law for law in t.service.laws for _ in range(law.phases))
    for law, theta in zip(laws, generating.spectrum(t, w)[0], strict=True):
        yield checks.agree(w * checks.value(law.transform(point), {point: -theta}), 1)


def conditions(s: Setting) -> list[Expr]:
    """Return (21), the sizes of the multisets, (23), and the number of roots."""
    nu, theta, side = s.letters.indexed("nu"), s.letters.indexed("theta"), s.service
    if side.written_out:
        ends = list(accumulate((law.phases for law in side.laws), initial=0))
        sizes = [
            equation(sympy.Add(*(nu[j + 1] for j in range(*ends[g : g + 2]))), n)
            for g, n in enumerate(s.counts)
        ]
    else:
        sizes = [equation(side.over_phases(lambda j: nu[j]), s.servers)]
    ways = (
        sympy.binomial(n + law.phases - 1, n, evaluate=len(s.counts) > 1)
        for law, n in zip(side.laws, s.counts, strict=True)
    )
    return [
        equation(s.x, side.over_phases(lambda j: nu[j] * theta[j])),
        *sizes,
        sympy.Lt(sympy.Abs(s.letters.function("A^*")(s.x), evaluate=False), 1, evaluate=False),
        equation(s.letters.index("J"), sympy.Mul(*ways)),
    ]


class Root(NamedTuple):
    """A root of a trial, with the powers nu_j of its multiset."""

    w: complex
    x: complex
    powers: tuple[int, ...]


@lru_cache(maxsize=8)
def roots_of(t: Trial) -> list[Root]:
    """Return the decay rates of a trial's Markov chain, each with every multiset for which (21) holds."""
    s, transform = t.setting, separation.transforms(t)[t.setting.letters.function("A^*")]
    multisets = sorted({state.servers for state in t.chain.states(t.chain.servers)})
    rates = sorted(np.linalg.eigvals(t.chain.rate_matrix), key=abs, reverse=True)
    coupling, found = conditions(s)[0].rhs, list[Root]()
    for w in rates[: np.linalg.matrix_rank(t.chain.rate_matrix)]:
        if any(checks.agree(w, root.w) for root in found):
            continue
        thetas = dict(enumerate(generating.spectrum(t, w)[0], 1))
        for powers in multisets:
            known: dict[Any, Any] = {
                s.letters.indexed("theta"): thetas.get,
                s.letters.indexed("nu"): dict(enumerate(powers, 1)).get,
            }
            if checks.agree(transform(x := checks.value(coupling, known)), w):
                found.append(Root(w, x, powers))
    return found


def _all_roots(t: Trial) -> Iterator[bool]:
    count = conditions(t.setting)[-1].rhs.doit()
    yield len(roots_of(t)) == count == np.linalg.matrix_rank(t.chain.rate_matrix)
    yield all(abs(root.w) < 1 for root in roots_of(t))


def steps(s: Setting) -> Iterator[Step]:
    """Yield the characteristic equation and the equations of the roots."""
    kinds = ", and each row gives those of one kind of server" * (len(s.counts) > 1)
    yield Step(
        "characteristic_equation",
        characteristic_equation(s),
        "With the transform of the interarrival time for w, this gives the eigenvalues theta_j as "
        f"functions of x{kinds}. A pole that cancels from a service transform stays an eigenvalue, but adds "
        "nothing to the measures.",
        f"{PAPER}, (13) and (22)",
        lambda: _is_eigenvalue_condition(s),
    )
    yield Step(
        "root_equations",
        sympy.Tuple(*conditions(s)),
        "Each server takes one eigenvalue of its own law, and nu_j of them take theta_j. Below load 1 "
        "there are J solutions, as many as there are such multisets. They may be complex, and two may "
        "share one w.",
        f"{PAPER}, (21)-(23) and Theorem 2",
        lambda: tried(
            samples(s), _all_roots, "the Markov chain has J decay rates w, and each solves these equations"
        ),
    )
