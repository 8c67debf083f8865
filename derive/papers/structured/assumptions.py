"""Section 2: the generating functions (2.1), Assumption 2.1, and the ergodicity condition (2.2)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import sympy

from derive.papers.structured.setting import PAPER, Plane, Setting
from derive.proofs import cited, equation, proved
from derive.steps import Evidence, Step
from derive.structure import flow, stationary
from derive.values import Expr

_SHOWN = 12
"""A component with more states than this does not have its equilibrium written out."""


def _truth(relation: Expr) -> bool | None:
    """Return what SymPy can tell of a relation. Nothing is known of an undefined function."""
    if relation.atoms(sympy.core.function.AppliedUndef, sympy.Indexed):
        return None
    if relation.rhs == sympy.oo:
        return relation.lhs.is_finite or None
    decided = relation.func(sympy.factor((relation.lhs - relation.rhs).doit()), 0)
    return bool(decided) if decided in (sympy.true, sympy.false) else None


def assumption(name: str, label: str, meaning: str, relations: Sequence[Expr], otherwise: str = "") -> Step:
    """Test an assumption. The step states its relations if they hold or may, and else what is true."""
    relations, source = list(dict.fromkeys(relations)), f"{PAPER}, Assumption {label}"
    truths = [_truth(relation) for relation in relations]
    if False in truths:
        broken = (relation for relation, truth in zip(relations, truths, strict=True) if truth is False)
        relations = [r.negated.func(r.lhs, r.rhs, evaluate=False) for r in broken]
        reason = f"Assumption {label} does not hold. It asks that {meaning}. {otherwise}".strip()
    elif None in truths:
        reason = f"Assumption {label} is assumed, since the rates as given do not decide it: {meaning}."
        return Step(name, sympy.Tuple(*relations), reason, source, lambda: cited("a condition on the rates"))
    else:
        reason = f"Assumption {label} holds: {meaning}."

    def establish() -> Evidence:
        return proved((sympy.Integer(_truth(r) is not True) for r in relations), "decided from the rates")

    return Step(name, sympy.Tuple(*relations), reason, source, establish)


def compared(kind: type, left: Expr, right: Expr) -> Expr:
    """Return a relation that SymPy leaves as it is written."""
    return kind(left, right, evaluate=False)


def equilibrium(s: Setting, plane: Plane) -> Sequence[Expr]:
    """Return pi of (2.4)."""
    if not plane.functions:
        return stationary(plane.chain)
    generator = s.matrix(plane, sympy.S.One)
    return [rate / (generator[0, 1] + generator[1, 0]) for rate in (generator[1, 0], generator[0, 1])]


def descent(s: Setting, plane: Plane) -> Expr:
    """Return a component's term in (2.2): the mean number of levels that it moves down in a unit of time."""
    slopes = s.matrix(plane, s.z).diff(s.z).subs(s.z, 1)
    terms = (share * sum(slopes[state, :]) for state, share in enumerate(equilibrium(s, plane)))
    if plane.functions:
        return sympy.Add(*terms)
    up = flow([(plane.chain, 1)], 1)  # kept apart, so that the result reads as service less arrivals
    return sympy.factor(sympy.Add(*terms) + up) - sympy.factor(up)


def _generating_functions(s: Setting) -> Step:
    lines, source = [], f"{PAPER}, (2.1)"
    for plane in s.planes:
        if plane.functions:
            terms = (
                sympy.Sum(s.one_jump(plane, f), (s.k, -sympy.oo, s.reach)) for f in s.generating(plane, s.z)
            )
            lines += map(equation, s.generating(plane, s.z), terms)
        else:
            names = (name if s.symmetric else f"{name}_{plane.first}" for name in "ABCD")
            lines += map(
                equation, (s.letters.function(name)(s.z) for name in names), s.generating(plane, s.z)
            )

    def residuals() -> Iterator[Expr]:
        for plane in s.planes:
            (a, b, c, d), (a1, b1, c1, d1) = s.generating(plane, s.z), s.generating(plane, sympy.S.One)
            written = sympy.Matrix([[b, a], [d, c]]) - s.z**s.reach * sympy.diag(a1 + b1, c1 + d1)
            yield s.one_jump(plane, written) - s.z**s.reach * plane.chain.matrix(s.z)

    reason = (
        "A jump by k is marked by z^(K-k), with K the largest jump up. A is from state 0 to 1, B from 0 to "
        "0, C from 1 to 1 and D from 1 to 0. Jumps that depend on no state are shared equally among the "
        "components."
    )
    what = "they give each component's generator"
    return Step(
        "generating_functions", sympy.Tuple(*lines), reason, source, lambda: proved(residuals(), what)
    )


def _assumptions(s: Setting) -> Iterator[Step]:
    planes = s.planes
    ends = [s.generating(plane, sympy.S.One) for plane in planes]
    slopes = [f.diff(s.z).subs(s.z, 1) for plane in planes for f in s.generating(plane, s.z)]
    tops = [[f.subs(s.z, 0) for f in s.generating(plane, s.z)] for plane in planes]
    yield assumption(
        "assumption_i",
        "2.1(i)",
        "the total rates A(1), B(1), C(1) and D(1) are finite",
        [compared(sympy.Lt, rate, sympy.oo) for rates in ends for rate in rates],
    )
    yield assumption(
        "assumption_ii",
        "2.1(ii)",
        "A(1) and D(1) are positive, so that each component moves both ways",
        [compared(sympy.Gt, rate, 0) for a, _, _, d in ends for rate in (a, d)],
    )
    yield assumption(
        "assumption_iii",
        "2.1(iii)",
        "A'(1), B'(1), C'(1) and D'(1) are finite, and with them the mean jump",
        [compared(sympy.Lt, slope, sympy.oo) for slope in slopes],
    )
    yield assumption(
        "assumption_iv",
        "2.1(iv)",
        "a_K d_K = 0: the largest jump changes a component's state in one direction at most",
        [equation(sympy.Mul(a, d, evaluate=False), 0) for a, _, _, d in tops],
        "The equations below hold without it.",
    )
    yield assumption(
        "assumption_v",
        "2.1(v)",
        "b_K = c_K and c_K is not 0: the largest jump has the same rate in both states",
        [r for _, b, c, _ in tops for r in (equation(b, c), compared(sympy.Ne, c, 0))],
        "The equations below hold without it, but some roots may be 0.",
    )


def _larger_assumptions(s: Setting) -> Iterator[Step]:
    """State the same for any number of states, in terms of the matrices."""
    moves = [move for plane in s.planes for move in plane.chain.moves]
    finite = "the rates are finite"
    yield assumption("assumption_i", "2.1(i)", finite, [compared(sympy.Lt, m.rate, sympy.oo) for m in moves])
    yield assumption(
        "assumption_ii",
        "2.1(ii)",
        "each component spends some of its time in each of its states",
        [compared(sympy.Gt, share, 0) for plane in s.planes for share in equilibrium(s, plane)],
        "States that are left for good get the probability 0.",
    )
    means = [compared(sympy.Lt, abs(m.jump) * m.rate, sympy.oo) for m in moves if m.jump]
    yield assumption("assumption_iii", "2.1(iii)", "the mean jump is finite", means)
    tops = [s.matrix(plane, s.z).subs(s.z, 0) for plane in s.planes]
    both_ways = sympy.Add(*(t[i, j] * t[j, i] for t in tops for i in range(t.rows) for j in range(i)))
    yield assumption(
        "assumption_iv",
        "2.1(iv)",
        "the largest jump joins no two states in both directions",
        [equation(both_ways, 0)],
        "The equations below hold without it.",
    )
    yield assumption(
        "assumption_v",
        "2.1(v)",
        "the largest jump has one rate, not 0, in all states",
        [
            *(equation(top[j, j], top[0, 0]) for top in tops if any(top) for j in range(1, top.rows)),
            compared(sympy.Ne, sum(p.copies * top[0, 0] for p, top in zip(s.planes, tops, strict=True)), 0),
        ],
        "The equations below hold without it, but some roots may be 0.",
    )


def _drift(s: Setting) -> Iterator[Step]:
    shown = [plane for plane in s.planes if 1 < plane.chain.size <= _SHOWN]

    def balances() -> Iterator[Expr]:
        for plane in shown:
            yield sympy.Matrix([equilibrium(s, plane)]) * s.matrix(plane, s.z).subs(s.z, 1)
            yield sum(equilibrium(s, plane)) - 1

    if shown:
        lines = (
            equation(s.letters.function("pi" if len(shown) == 1 else f"pi_{plane.first}")(state), share)
            for plane in shown
            for state, share in enumerate(equilibrium(s, plane))
        )
        yield Step(
            "component_equilibrium",
            sympy.Tuple(*lines),
            "The share of its time that a component spends in each state, far from the boundary.",
            f"{PAPER}, (2.4)",
            lambda: proved(balances(), "the shares balance and sum to 1"),
        )
    total, drift = s.total(lambda plane: descent(s, plane)), s.letters.symbol("delta")

    def by_jumps() -> Iterator[Expr]:
        for plane in s.planes:
            shares = equilibrium(s, plane)
            if plane.functions:  # the shares stay as they are, and the rest is linear in the functions
                names = sympy.symbols("share:2", cls=sympy.Dummy)
                slopes = s.one_jump(plane, s.matrix(plane, s.z)).diff(s.z).subs(s.z, 1)
                yield sum(names[i] * sum(slopes[i, :]) for i in (0, 1)) + sum(
                    names[m.source] * m.rate * m.jump for m in plane.chain.moves
                )
            else:
                yield descent(s, plane) + sum(shares[m.source] * m.rate * m.jump for m in plane.chain.moves)
        if not s.undefined:
            yield total - flow(s.groups, -1) + flow(s.groups, 1)

    yield Step(
        "drift",
        equation(drift, -total),
        "The mean change of the level in a unit of time, far from the boundary.",
        f"{PAPER}, (2.5)",
        lambda: proved(by_jumps(), "it is the sum of each jump times its rate"),
    )
    yield Step(
        "ergodicity",
        compared(sympy.Lt, 0, total),
        "The process is ergodic if and only if its drift is negative.",
        f"{PAPER}, Lemma 2.2, {'(2.2) and (2.6)' if s.symmetric else '(2.2)'}",
        lambda: cited("Neuts's mean drift condition"),
    )


def steps(s: Setting) -> Iterator[Step]:
    """Yield the steps of section 2."""
    if s.two_states:
        yield _generating_functions(s)
    yield from _assumptions(s) if s.two_states else _larger_assumptions(s)
    yield from _drift(s)
