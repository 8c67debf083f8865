"""Section 2: the generating functions (2.1), Assumption 2.1, and the ergodicity condition (2.2)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import sympy
from sympy.core.function import AppliedUndef

from derive.models.structured_process import TABLES
from derive.papers.structured import flows
from derive.papers.structured.setting import PAPER, Plane, Setting
from derive.processes.components import Move
from derive.processes.groups import flow, stationary
from derive.proofs import cited, citing, defined, equation, less, proved, vanishes
from derive.steps import Evidence, Step
from derive.values import Expr

_SHOWN = 12
"""A component with more states than this does not have its equilibrium written out."""


_PARTS = {
    "i": ("the total rates are finite", "the sum of a component's rates is finite", ""),
    "ii": (
        "each component moves both ways between its states",
        "a component visits all its states, so that the product of the fractions of time in them is positive",
        "The product forms are found without it. A state that the component leaves for good adds nothing to "
        "the drift, though the boundary may lead back to it.",
    ),
    "iii": ("the mean jumps are finite", "the sum of a component's rates times their jumps is finite", ""),
    "iv": (
        "the largest jump changes a component's state in one direction at most",
        "the largest jump joins no two states both ways: the sum of the products of such rates is 0",
        "The product forms are found without it.",
    ),
    "v": (
        "the largest jump has the same rate, not 0, in both states",
        "the largest jump has the same rate, not 0, in all states",
        "The product forms are found without it, but some roots may be 0.",
    ),
}
"""What each part of Assumption 2.1 asks of two states and of more, and what follows if it fails."""

_NEGATIONS = {sympy.Eq: sympy.Ne, sympy.Ne: sympy.Eq, sympy.Gt: sympy.Le}


class Assumptions:
    """Makes the steps for assumptions, from letters whose values in the model it keeps."""

    def __init__(self, s: Setting) -> None:
        self._setting = s
        self._values: dict[Expr, Expr] = {}

    def letter(self, plane: Plane, name: str, value: Expr, *arguments: int) -> Expr:
        """Return a letter that stands for a value of one kind of component."""
        s = self._setting
        if plane.functions:
            return value
        if len(s.planes) > 1:
            base, _, script = name.partition("_")
            name = f"{base}_{{{script},{s.planes.index(plane) + 1}}}".replace("{,", "{")
        letter = s.letters.function(name)(*arguments) if arguments else s.letters.symbol(name)
        self._values[letter] = value
        return letter

    def _truth(self, relation: Expr) -> bool | None:
        """Return what SymPy can tell of a relation. Nothing is known of an undefined function."""
        left, right = (side.xreplace(self._values) for side in relation.args)
        if any(side.atoms(AppliedUndef, sympy.Indexed) for side in (left, right)):
            return None
        if right == sympy.oo:
            return left.is_finite or None
        decided = relation.func(sympy.factor(left - right), 0)
        return bool(decided) if decided in (sympy.true, sympy.false) else None

    def step(
        self, name: str, label: str, meaning: str, relations: Sequence[Expr], otherwise: str = ""
    ) -> Step:
        """Return a step that states the relations if they hold or may, and else what is true."""
        truths = [self._truth(relation) for relation in relations]
        if False in truths:
            broken = (relation for relation, truth in zip(relations, truths, strict=True) if truth is False)
            relations = [_NEGATIONS[relation.func](*relation.args, evaluate=False) for relation in broken]
            reason = (
                f"Assumption {label} of {PAPER} does not hold. It asks that {meaning}. {otherwise}".strip()
            )
        elif None in truths:
            reason = (
                f"Assumption {label} of {PAPER} is assumed, since the rates as given leave it open: "
                f"{meaning}."
            )
        else:
            reason = f"Assumption {label} of {PAPER} holds: {meaning}."

        used = {x: value for x, value in self._values.items() if any(r.has(x) for r in relations)}
        definitions = [equation(x, value) for x, value in used.items()]
        conditions = [relation for relation in dict.fromkeys(relations) if relation not in definitions]

        def establish(statement: Expr) -> Evidence:
            stated = dict(zip(used, statement, strict=False))
            given = statement[len(used) :]
            if tuple(given) != tuple(conditions):
                return Evidence("failed", "this is not what the rates say of the assumption")
            gaps = [defined(relation, x) - used[x] for x, relation in stated.items()]
            if not all(map(vanishes, gaps)):
                return Evidence("failed", "a letter has another value in this model")
            if None in truths and False not in truths:
                return cited("a condition on the rates", given, sympy.Tuple(*conditions))
            return proved([*gaps, *(int(not self._truth(r)) for r in given)], "decided from the rates")

        source = f"{PAPER}, Assumption {label}"
        return Step(name, sympy.Tuple(*definitions, *conditions), reason, source, establish)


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
    up = flow([(plane.chain, sympy.S.One)], 1)  # kept apart, so that this reads as service less arrivals
    return sympy.factor(sympy.Add(*terms) + up) - sympy.factor(up)


def _function_letters(s: Setting, plane: Plane) -> Sequence[Expr]:
    """Return A(z), B(z), C(z) and D(z), with the number of the group if there are several."""
    if plane.functions:
        return s.generating(plane, s.z)
    script = "" if s.symmetric else f"_{{{s.planes.index(plane) + 1}}}"
    return [s.letters.function(name + script)(s.z) for name in "ABCD"]


def _generating_residuals(s: Setting, statement: Expr) -> Iterator[Expr]:
    """Yield what vanishes if the functions hold each component's own moves, and all the shared ones."""

    def marked(moves: Sequence[Move], ends: tuple[int, int]) -> Expr:
        return sympy.Add(*(move.rate * s.z ** (s.reach - move.jump) for move in moves if move[:2] == ends))

    lines, unshared = iter(statement), marked(s.stateless_moves, (0, 0))
    for plane in s.planes:
        stated = (flows.one_jump_for_all(s, defined(next(lines), f)) for f in _function_letters(s, plane))
        own = (flows.per_jump(plane) * marked(plane.own_moves, ends) for ends in TABLES.values())
        a, b, c, d = (function - moves for function, moves in zip(stated, own, strict=True))
        yield from (a, d, b - c)
        unshared -= plane.copies * b
    yield unshared


def _generating_functions(s: Setting) -> Step:
    lines: list[Expr] = []
    shared = (
        " Jumps that depend on no state are shared equally among the components." if s.stateless_moves else ""
    )
    for plane in s.planes:
        values = s.generating(plane, s.z)
        if plane.functions:
            values = tuple(sympy.Sum(s.one_jump(plane, f), (s.k, -sympy.oo, s.reach)) for f in values)
        lines += map(equation, _function_letters(s, plane), values)
    return Step(
        "generating_functions",
        sympy.Tuple(*lines),
        "These are the generating functions of the rates, in which a jump by k is marked with "
        f"z^(K-k).{shared}",
        f"{PAPER}, (2.1)",
        lambda statement: proved(
            _generating_residuals(s, statement), "they hold each of the model's moves once"
        ),
    )


def _two_state_conditions(s: Setting, tests: Assumptions) -> list[list[Expr]]:
    """Return the relations of Assumption 2.1, part by part."""
    parts: list[list[Expr]] = [[] for _ in _PARTS]
    for plane in s.planes:
        functions = dict(zip("ABCD", s.generating(plane, s.z), strict=True))
        totals = [tests.letter(plane, name, f.subs(s.z, 1), 1) for name, f in functions.items()]
        slopes = [
            tests.letter(plane, f"{name}'", f.diff(s.z).subs(s.z, 1), 1) for name, f in functions.items()
        ]
        a, b, c, d = (
            tests.letter(plane, f"{name.lower()}_K", f.subs(s.z, 0)) for name, f in functions.items()
        )
        parts[0] += [less(total, sympy.oo) for total in totals]
        parts[1] += [sympy.Gt(total, 0, evaluate=False) for total in (totals[0], totals[3])]
        parts[2] += [less(slope, sympy.oo) for slope in slopes]
        parts[3] += [equation(a * d, 0)]
        parts[4] += [equation(b, c), sympy.Ne(c, 0, evaluate=False)]
    return parts


def _larger_conditions(s: Setting, tests: Assumptions) -> list[list[Expr]]:
    """Return the relations of Assumption 2.1 for any number of states, from each component's matrices."""
    parts: list[list[Expr]] = [[] for _ in _PARTS]
    shared = sympy.S.Zero
    for plane in s.planes:
        moves, top = plane.chain.moves, s.matrix(plane, s.z).subs(s.z, 0)
        total = tests.letter(plane, "q", sympy.Add(*(move.rate for move in moves)))
        shares = tests.letter(plane, "Pi", sympy.factor(sympy.Mul(*equilibrium(s, plane))))
        jumps = tests.letter(plane, "q'", sympy.Add(*(move.rate * abs(move.jump) for move in moves)))
        both = sympy.Add(*(top[i, j] * top[j, i] for i in range(top.rows) for j in range(i)))
        stays = range(top.rows if any(top) else 0)
        diagonal = [tests.letter(plane, "Lambda_K", top[n, n], n, n) for n in stays]
        parts[0] += [less(total, sympy.oo)]
        parts[1] += [sympy.Gt(shares, 0, evaluate=False)]
        parts[2] += [less(jumps, sympy.oo)]
        parts[3] += [equation(tests.letter(plane, "kappa", both), 0)]
        parts[4] += [equation(rate, diagonal[0]) for rate in diagonal[1:]]
        shared += sum(diagonal[:1])
    parts[4].append(sympy.Ne(shared, 0, evaluate=False))
    return parts


def _assumptions(s: Setting) -> Iterator[Step]:
    tests = Assumptions(s)
    conditions = (_two_state_conditions if s.two_states else _larger_conditions)(s, tests)
    for (part, (for_two, for_more, otherwise)), relations in zip(_PARTS.items(), conditions, strict=True):
        meaning = for_two if s.two_states else for_more
        yield tests.step(f"assumption_{part}", f"2.1({part})", meaning, relations, otherwise)


def _component_equilibrium(s: Setting, shown: Sequence[Plane]) -> Step:
    def letters(plane: Plane) -> list[Expr]:
        name = "pi" if len(shown) == 1 else f"pi_{{{s.planes.index(plane) + 1}}}"
        return [s.letters.function(name)(state) for state in range(plane.chain.size)]

    def residuals(statement: Expr) -> Iterator[Expr]:
        lines = iter(statement)
        for plane in shown:
            shares = [defined(next(lines), letter) for letter in letters(plane)]
            yield sympy.Add(*shares) - 1
            yield from (flows.net_inflow(s, plane, state, 1, shares) for state in range(len(shares)))

    pairs = (pair for plane in shown for pair in zip(letters(plane), equilibrium(s, plane), strict=True))
    return Step(
        "component_equilibrium",
        sympy.Tuple(*(equation(*pair) for pair in pairs)),
        "The fraction of its time that a component would spend in each state if there were no boundary.",
        f"{PAPER}, (2.4)",
        lambda statement: proved(residuals(statement), "the fractions balance the moves and sum to 1"),
    )


def _drift_residuals(s: Setting, stated: Expr) -> Iterator[Expr]:
    """Yield what vanishes if ``stated`` is the sum over all moves of share times rate times jump."""
    drift = flow(s.groups, 1) - flow(s.groups, -1)
    for plane in s.planes:
        for function, move in zip(plane.functions or (), plane.own_moves, strict=False):
            jumps = s.reach * function(1) - function(s.z).diff(s.z).subs(s.z, 1)
            yield s.one_jump(plane, jumps).doit() - move.rate * move.jump
            drift += plane.copies * equilibrium(s, plane)[move.source] * jumps
    yield stated - drift


def _drift(s: Setting) -> Iterator[Step]:
    shown = [plane for plane in s.planes_with_states if plane.chain.size <= _SHOWN]
    if shown:
        yield _component_equilibrium(s, shown)
    total, drift = s.total(lambda plane: descent(s, plane)), s.letters.symbol("delta")
    yield Step(
        "drift",
        equation(drift, -total),
        "The mean change of the level in a unit of time, with each component in its own equilibrium.",
        f"{PAPER}, (2.5)",
        lambda statement: proved(
            _drift_residuals(s, defined(statement, drift)), "it is the sum of each jump times its rate"
        ),
        ["component_equilibrium"] if shown else [],
    )
    condition = less(0, total)
    yield Step(
        "ergodicity",
        condition,
        "The process is ergodic if and only if the drift of its level is negative. On the right is minus "
        "that drift.",
        f"{PAPER}, Lemma 2.2, {'(2.2) and (2.6)' if s.symmetric else '(2.2)'}",
        citing("Neuts's mean drift condition", condition),
        ["drift"],
    )


def steps(s: Setting) -> Iterator[Step]:
    """Yield the steps of section 2."""
    if s.two_states:
        yield _generating_functions(s)
    yield from _assumptions(s)
    yield from _drift(s)
