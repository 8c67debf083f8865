"""Sections 1.3 and 2.1: the balance equations (1), (2), and their separation (5)-(8)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import sympy

from derive.laws.phase_type import PhaseLaw
from derive.papers import checks
from derive.papers.checks import Complexes, numbered
from derive.papers.coxian import phases
from derive.papers.coxian.examples import QueueExample, examples, times_in_phases
from derive.papers.coxian.setting import PAPER, Setting, Side, SymbolicMove
from derive.papers.instances import with_limits
from derive.papers.small_queue import State
from derive.papers.wording import own
from derive.processes.components import Move
from derive.processes.configurations import Configuration, rules
from derive.proofs import cancelled, confirmed, defined, equation, proved, residual
from derive.statements import relations
from derive.steps import Evidence, Step
from derive.values import Expr

_SAMPLE_POINTS = (0.8 + 0.3j, 2.1 - 1.7j)


def _state_letters(s: Setting) -> tuple[Expr, Expr, Expr]:
    """Return the letters for the probability, the number of jobs and the numbers of servers in each phase."""
    return s.letters.function("P"), s.letters.index("n"), s.letters.symbol("ibar")


def _servers(s: Setting, p: Callable[[int, Expr], Expr]) -> tuple[Expr, Expr]:
    """Return the servers' rate out of a state, and their flow in, given ``p(levels up, counts)``."""
    here, i, delta = s.letters.symbol("ibar"), s.letters.indexed("i"), s.letters.indexed("delta")

    def flow(move: Move | SymbolicMove) -> Expr:
        a, b = move.source, move.target
        return move.rate * (i[a] + 1 - sympy.KroneckerDelta(a, b)) * p(-move.jump, here + delta[a] - delta[b])

    return s.service.over_phases(lambda j: i[j] * s.service.out(j)), s.service.over_moves(flow)


def balance(s: Setting) -> list[Expr]:
    """Return (1) and (2), one equation for each arrival phase."""
    p, n, here = _state_letters(s)

    def of_phase(l: Expr) -> Expr:
        out, served = _servers(s, lambda up, there: p(n + up, l, there))
        arrived = s.arrival.over_moves(lambda move: move.rate * p(n - move.jump, move.source, here), target=l)
        return equation((s.arrival.out(l) + out) * p(n, l, here), arrived + served)

    return list(map(of_phase, s.arrival.labels))


def arrival_equations(s: Setting) -> list[Expr]:
    """Return (5), and the like equation of the phases in which a new interarrival time starts."""
    d = s.letters.indexed("D")

    def flow(move: Move | SymbolicMove) -> Expr:
        return move.rate * d[move.source] * s.w**-move.jump

    return [
        equation((s.x + s.arrival.out(l)) * d[l], s.arrival.over_moves(flow, target=l))
        for l in s.arrival.labels
    ]


def service_equation(s: Setting) -> Expr:
    """Return (6)."""
    r = s.letters.function("R")
    out, served = _servers(s, lambda up, there: s.w**up * r(there))
    return equation((out - s.x) * r(s.letters.symbol("ibar")), served)


def _matches_the_chain(t: QueueExample, statement: Expr) -> bool:
    """Say whether the equations give each state's net outflow in the chain, for an arbitrary P."""
    s, any_p, jobs = t.setting, checks.arbitrary(), t.chain.servers + 1
    residuals = [residual(relation) for relation in t.resized(statement)]

    def p(n: int, l: int, servers: Configuration) -> float:
        return any_p(State(n, l - 1, tuple(servers))) if min(servers) >= 0 else 0.0

    def net_outflow(state: State) -> complex:
        known = {s.letters.function("P"): p, s.letters.index("n"): jobs, s.arrival.index: state.phase + 1}
        mine = residuals[state.phase] if s.arrival.written_out else residuals[0]
        return complex(t.value(mine, known | t.at(state.servers)))

    found = [net_outflow(state) for state in t.chain.states(jobs)]
    return checks.agree(found, -t.chain.net_inflow(any_p, jobs))


def _net_outflows(s: Setting) -> list[Expr]:
    """Return the rate out minus the rate in for each arrival phase, from the rules that build the chain.

    The number of jobs and the counts of servers are symbols, so this holds in every state with jobs waiting.
    """
    p, n, here = _state_letters(s)
    i, delta = s.letters.indexed("i"), s.letters.indexed("delta")
    net = dict.fromkeys(range(1, s.arrival.size + 1), sympy.S.Zero)
    for source, target, rate, ends in _transitions_of(s.arrival):
        net[source] += rate * p(n, source, here)
        net[target] -= rate * p(n - 1 if ends else n, source, here)
    for source, target, rate, ends in _transitions_of(s.service):
        before = here + delta[source] - delta[target]
        count = i[source] if source == target else i[source] + 1
        for l in net:
            net[l] += rate * (i[source] * p(n, l, here) - count * p(n + 1 if ends else n, l, before))
    return list(net.values())


def _transitions_of(side: Side) -> Iterator[tuple[int, int, Expr, bool]]:
    """Yield each transition's source, target and rate, and whether it ends one time and starts the next."""
    first = 1
    for law in side.laws:
        found = rules([(law, sympy.S.One)])
        starts = {to: chance for (_, at, to, _), chance in found.items() if at is None and to is not None}
        for (_, source, target, _), rate in found.items():
            if source is not None and target is not None:
                yield first + source, first + target, rate, False
            elif source is not None:
                yield from (
                    (first + source, first + to, rate * chance, True) for to, chance in starts.items()
                )
        first += int(law.phases)


def _is_the_balance(s: Setting, statement: Expr) -> Evidence:
    check = checks.on_examples(
        examples(s),
        lambda t: _matches_the_chain(t, statement),
        "against the generator, in every state with one job waiting",
    )
    if not (s.arrival.written_out and s.service.written_out):
        return check
    differences = (residual(a) - b for a, b in zip(statement, _net_outflows(s), strict=True))
    what = "these are the flows of the transitions, for any counts of servers"
    return confirmed(lambda: cancelled(differences, what), check)


def _separates(s: Setting, statement: Expr) -> Iterator[Expr]:
    """Put the stated product in each balance equation, and subtract the two stated parts."""
    (p, n, here), index = _state_letters(s), s.arrival.index
    d, r = s.letters.indexed("D"), s.letters.function("R")
    ansatz, *arrivals, servers = statement
    form = defined(ansatz, p(n, index, here))
    # Whole powers of a positive w can be split, and sums of any length are treated alike.
    any_length = s.arrival.limits(sympy.Dummy(integer=True)) | s.service.limits(sympy.Dummy(integer=True))
    positive = {s.w: sympy.Dummy(positive=True)}
    for l, whole, part in zip(s.arrival.labels, balance(s), arrivals, strict=True):
        inserted = residual(whole).replace(
            p, lambda *state: form.xreplace(dict(zip((n, index, here), state, strict=True)))
        )
        parts = s.w**n * (r(here) * residual(part) + d[l] * residual(servers))
        yield with_limits(inserted - parts, any_length).xreplace(positive)


def scale(s: Setting) -> Expr:
    """Return the common factor of the D_l. It makes D_1 = 1 for Coxian arrivals, as in the paper."""
    coxian = s.arrival.written_out and phases.is_coxian(s.arrival.laws[0])
    return s.x + s.arrival.out(1) if coxian else sympy.S.One


def stage_sums(s: Setting) -> tuple[Expr, Expr]:
    """Return the sum of the D_l, and the flow of arrivals that they give."""
    d = s.letters.indexed("D")
    return (
        equation(s.arrival.over_phases(lambda l: d[l]), scale(s) * (1 - s.w) / s.x),
        equation(s.arrival.over_moves(lambda move: move.jump * move.rate * d[move.source]), scale(s) * s.w),
    )


def stage_weights(t: QueueExample, x: complex) -> Complexes:
    """Return an example's D_l, from a linear solve."""
    return times_in_phases(t.arrival.laws[0], x) * complex(t.value(scale(t.setting), {t.setting.x: x}))


def _arrival_factor(s: Setting) -> Expr:
    """Return (7) and (8). If the phases are not written out, only w = A*(x) is left of them."""
    d, transform = s.letters.indexed("D"), s.letters.function("A^*")(s.x)
    if not s.arrival.written_out:
        return sympy.Tuple(equation(s.w, transform))
    poles, _, vector = phases.branch(s.arrival.laws[0], s.x)
    written = phases.transform(s.arrival.laws[0], s.x)
    assert written is not None  # a law that is written out has few phases
    return sympy.Tuple(
        *(equation(d[l], entry * scale(s) / poles) for l, entry in enumerate(vector, 1)),
        equation(s.w, transform),
        equation(transform, written),
    )


def _follows_from(s: Setting, factor: Expr, claims: list[Expr], what: str) -> Evidence:
    """Prove or check equations in the D_l and w, with the values that ``factor`` gives them."""
    d, transform = s.letters.indexed("D"), s.letters.function("A^*")(s.x)
    if s.arrival.written_out:
        *weights, ratio, written = factor
        table = {d[l]: defined(relation, d[l]) for l, relation in enumerate(weights, 1)}
        table[s.w] = defined(ratio, s.w)
        in_x = {transform: defined(written, transform)}
        residuals = [*map(residual, claims), transform - s.w]
        return cancelled((expr.xreplace(table).xreplace(in_x) for expr in residuals), what)

    def hold(t: QueueExample) -> Iterator[bool]:
        for point in _SAMPLE_POINTS:
            x = point * t.rate
            known = {s.x: x, d: numbered(stage_weights(t, x))}
            known[s.w] = t.value(defined(factor[0], s.w), known)
            ranges = {s.arrival.index: range(1, t.arrival.size + 1)}
            yield t.holds(t.resized(sympy.Tuple(*claims)), known, ranges)

    return checks.on_examples(examples(s), hold, f"{what} at two complex x")


def _arrival_steps(s: Setting) -> Iterator[Step]:
    factor = _arrival_factor(s)
    yield Step(
        "arrival_factor",
        factor,
        "Solving the equations of the arrival phases ties w to x: it is the transform of the interarrival "
        "time at x.",
        f"{PAPER}, (7) and (8)",
        lambda statement: _follows_from(
            s, statement, [*arrival_equations(s), stage_sums(s)[1]], "the equations for the D_l hold"
        ),
        rests_on=("separation",),
    )
    yield Step(
        "arrival_sums",
        sympy.Tuple(*stage_sums(s)),
        "Two sums over the arrival phases will give the distributions at any time and at arrivals. The "
        "second is the flow of arrivals, and fixes the scale of the D_l.",
        f"{PAPER}, proofs of Propositions 3 and 4",
        lambda statement: _follows_from(s, factor, list(statement), "both sums hold"),
        rests_on=("arrival_factor",),
    )


def _transition_step(s: Setting) -> Step:
    """Return the step that names the rates, and gives the generator of each side that is written out."""
    laws: dict[Side, list[Any]] = {
        s.arrival: [s.model.arrival],
        s.service: [law for law, _ in s.model.groups],
    }
    sides = {
        side: sympy.MatrixSymbol(s.letters.symbol(name), side.size, side.size)
        for name, side in (("M_a", s.arrival), ("M_s", s.service))
        if side.written_out
    }

    def reachable(law: PhaseLaw, jump: int) -> Expr:
        kept = phases.kept_phases(law)
        return law.renewal(jump).matrix(s.w).extract(kept, kept)

    def residuals(statement: Expr) -> Iterator[Expr]:
        lines = iter(statement)
        meanings = {letter: defined(next(lines), letter) for letter in s.meanings}
        for (side, name), relation in zip(sides.items(), lines, strict=True):
            expected = sympy.diag(*(reachable(law, side.role.jump) for law in laws[side]))
            yield stated_matrix(relation, name).xreplace(meanings) - expected
            for law, given in zip(side.laws, laws[side], strict=True):
                yield law.transform(s.x).xreplace(meanings) - given.transform(s.x)

    kinds = " The phases of the different kinds of server are numbered in a row." if len(s.counts) > 1 else ""
    return Step(
        "transitions",
        sympy.Tuple(
            *(equation(*pair) for pair in s.meanings.items()),
            *(equation(name, side.matrix(s.w)) for side, name in sides.items()),
        ),
        f"The arrival process and a busy server each run through their phases over and over.{kinds}",
        f"{PAPER}, section 1.1",
        lambda statement: proved(
            residuals(statement),
            "these are the model's transitions, and they give the transforms of its distributions",
        ),
    )


def stated_matrix(relation: Expr, name: Expr) -> Expr:
    """Return the matrix that an equation gives to a matrix symbol."""
    entries = zip(relations(relation), name.as_explicit(), strict=True)
    return sympy.ImmutableMatrix(*name.shape, [defined(entry, letter) for entry, letter in entries])


def steps(s: Setting) -> Iterator[Step]:
    """Yield the transitions, the balance equations and their separation."""
    named = s.arrival.written_out or s.service.written_out
    if named:
        yield _transition_step(s)
    (p, n, here), l = _state_letters(s), s.arrival.index
    each = "" if s.arrival.size == 1 else " There is one equation for each arrival phase."
    yield Step(
        "balance_equations",
        sympy.Tuple(*balance(s)),
        f"With n > {own(s.servers)} jobs some are waiting. The rate out of such a state equals the rate "
        f"into it.{each}",
        f"{PAPER}, (1) and (2)",
        lambda statement: _is_the_balance(s, statement),
        rests_on=("transitions",) if named else (),
    )
    ansatz = equation(p(n, l, here), s.letters.indexed("D")[l] * s.letters.function("R")(here) * s.w**n)
    yield Step(
        "separation",
        sympy.Tuple(ansatz, *arrival_equations(s), service_equation(s)),
        "Try a product form. The balance equations fall into a part for the arrivals and a part for the "
        "service, which share only w and x.",
        f"{PAPER}, (3)-(6)",
        lambda statement: cancelled(
            _separates(s, statement),
            "with the product, each balance equation is a combination of the two parts",
        ),
        rests_on=("balance_equations",),
    )
    yield from _arrival_steps(s)
