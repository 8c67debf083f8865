"""Sections 2.5 and 2.6: two service phases, one server, exponential service, and Erlang laws."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import sympy

from derive.errors import UnsupportedError
from derive.laws.phase_type import Erlang
from derive.methods.separation import cyclic_branch, eigen_polynomial
from derive.models.queue import Queue
from derive.papers import checks
from derive.papers.coxian import generating, phases, separation
from derive.papers.coxian.examples import QueueExample, examples, with_test_rates
from derive.papers.coxian.setting import PAPER, Setting
from derive.papers.erlang import products
from derive.papers.erlang import setting as first_paper
from derive.papers.wording import counted, own
from derive.proofs import cancelled, defined, equation, proved, residual, together
from derive.statements import substituted
from derive.steps import Evidence, Step
from derive.values import Expr


def _has_two_phases(s: Setting) -> bool:
    return s.service.written_out and len(s.counts) == 1 and s.service.size == 2


def explicit_equation(s: Setting) -> tuple[Expr, Expr]:
    """Return (21) for m = 2 with j servers on the larger eigenvalue, and the discriminant."""
    a, j, name = generating.matrix(s), s.letters.index("j"), s.letters.symbol("Delta")
    smaller, larger = ((a.trace() + sign * sympy.sqrt(name)) / 2 for sign in (-1, 1))
    left = sympy.collect(
        sympy.expand(2 * (s.x - j * larger - (s.servers - j) * smaller)), [sympy.sqrt(name), s.w]
    )
    return equation(left, 0), equation(name, (a[1, 1] - a[0, 0]) ** 2 + 4 * a[0, 1] * a[1, 0])


def _two_phases(s: Setting) -> Step:
    explicit, discriminant = explicit_equation(s)

    def residuals(statement: Expr) -> Iterator[Expr]:
        j, polynomial = s.letters.index("j"), eigen_polynomial(s.service.laws[0].renewal(-1), -s.theta, s.w)
        name = discriminant.lhs
        x, stated = defined(statement[0], s.x), defined(statement[1], name)
        yield stated - sympy.discriminant(polynomial, s.theta)
        # Each server that changes to the larger eigenvalue adds the difference of the two.
        yield x.diff(j) - sympy.sqrt(name)
        # With j = 0 or j = s, every server has the eigenvalue x/s.
        for end in (0, s.servers):
            yield sympy.expand(polynomial.subs(s.theta, x.subs(j, end) / s.servers)).subs(name, stated)

    return Step(
        "two_phases",
        sympy.Tuple(explicit, discriminant),
        "Two service phases give a quadratic equation for the eigenvalues, and so one explicit equation in "
        f"x for each j = 0, ..., {own(s.servers)}. In it, w is the transform of the interarrival time at x.",
        f"{PAPER}, section 2.6",
        lambda statement: cancelled(
            residuals(statement), "it says that x is j times one eigenvalue plus s - j times the other"
        ),
        rests_on=("product",),
    )


def _erlang_arrival_equations(s: Setting, law: Erlang) -> list[Expr]:
    d, l = s.letters.indexed("D"), s.arrival.index
    rate = s.arrival.out(1) if s.arrival.written_out else law.rate
    # One stage on its own gives the ratio of successive D_l.
    ratio = phases.erlang_transform(Erlang(1, rate), s.x)
    stated = [
        equation(d[l], d[1] * ratio ** (l - 1)),
        equation(s.w, phases.erlang_transform(Erlang(law.k, rate), s.x)),
    ]
    if _has_two_phases(s):
        explicit, discriminant = explicit_equation(s)
        left = explicit.lhs.subs(*discriminant.args).subs(*stated[1].args)
        stated.append(equation(s.x, s.x - left / explicit.lhs.coeff(s.x)))
    return stated


def _geometric_residuals(s: Setting, law: Erlang, statement: Expr) -> Iterator[Expr]:
    """Put the stated D_l and w in the balance of the first arrival stage, and of any later one."""
    d, l, y = s.letters.indexed("D"), s.arrival.index, sympy.Dummy("y", positive=True)
    rate = s.arrival.out(1) if s.arrival.written_out else law.rate
    stages = s.arrival.laws[0] if s.arrival.written_out else type(law)(3, rate)
    weights, w = defined(statement[0], d[l]), defined(statement[1], s.w)
    matrix = stages.renewal(1).matrix(s.w)

    def in_y(expr: Expr) -> Expr:
        """Write x in terms of one stage's transform y, so that no high power has to be multiplied out."""
        powers = expr.xreplace({s.x: rate / y - rate}).replace(sympy.Pow, lambda a, b: _plain(a, y) ** b)
        return sympy.expand_power_exp(powers)

    yield in_y(weights.subs(l, 1)) - d[1]
    yield in_y(((matrix[0, 0] - s.x) * d[1] + matrix[-1, 0] * weights.subs(l, law.k)).xreplace({s.w: w}))
    for j in range(1, matrix.rows):
        yield in_y((matrix[j, j] - s.x) * weights + matrix[j - 1, j] * weights.subs(l, l - 1))
    if _has_two_phases(s):
        explicit, discriminant = explicit_equation(s)
        x = defined(explicit, s.x).subs(*discriminant.args).xreplace({s.w: w})
        difference = in_y(residual(statement[2]) - (s.x - x))
        yield difference.replace(sympy.Pow, lambda a, b: (a if b.is_Integer else a.expand()) ** b)


def _plain(base: Expr, y: Expr) -> Expr:
    """Return the base of a power as y or 1/y, if that is what it is."""
    if base.has(y) and base.count_ops() < 30 and (short := sympy.cancel(base)) in (y, 1 / y):
        return short
    return base


def _erlang_arrivals(s: Setting, law: Erlang) -> Step:
    def establish(statement: Expr) -> Evidence:
        proof = cancelled(_geometric_residuals(s, law, statement), "they balance every arrival stage")
        if proof.status == "failed" or not _has_two_phases(s):
            return proof
        cases = examples(s, solved=True)
        if not s.arrival.written_out:
            three = Setting.of(Queue(type(law)(3, sympy.Dummy(positive=True)), s.model.service, s.servers))
            cases = [t for t in cases if t.own] + examples(three)
        return together(
            proof, checks.on_examples(cases, _has_real_roots, "the Markov chain's roots are real")
        )

    reason = "With Erlang arrivals the D_l are geometric."
    if _has_two_phases(s):
        reason += " With two service phases that leaves one equation in x for each j, and all roots are real."
    return Step(
        "erlang_arrivals",
        sympy.Tuple(*_erlang_arrival_equations(s, law)),
        reason,
        f"{PAPER}, section 2.5, case 4",
        establish,
        rests_on=("separation", "two_phases") if _has_two_phases(s) else ("separation",),
    )


def _has_real_roots(t: QueueExample) -> bool:
    return len(t.roots) == t.chain.servers + 1 and all(checks.agree(root.x.real, root.x) for root in t.roots)


def _one_server(s: Setting) -> Step:
    def hold(t: QueueExample, statement: Expr) -> Iterator[bool]:
        yield len(t.roots) == t.service.size
        yield from (root.x.real > 0 and t.holds(statement, {s.x: root.x}) for root in t.roots)

    return Step(
        "one_server",
        equation(s.letters.function("A^*")(s.x) * s.letters.function("B^*")(-s.x), 1),
        f"With one server x is itself an eigenvalue. This equation has {counted(s.service.size, 'root')} in "
        "the right half plane, one for each product form.",
        f"{PAPER}, section 2.5, case 1",
        lambda statement: checks.on_examples(
            examples(s, solved=True) if s.servers == 1 else [with_test_rates(s, (1,))],
            lambda t: hold(t, statement),
            "at the decay rates of the Markov chain",
        ),
        rests_on=("root_equations",),
        conditions=() if s.servers == 1 else (equation(s.servers, 1),),
    )


def _exponential_service(s: Setting) -> Step:
    x = generating.matrix(s).diagonal().dot(s.counts).subs(s.w, 0) * (1 - s.w)
    transform = s.letters.function("A^*")

    def residuals(statement: Expr) -> Iterator[Expr]:
        stated, i = defined(statement[0], s.x), s.letters.indexed("i")
        six = residual(separation.service_equation(s)).replace(s.letters.function("R"), lambda _: sympy.S.One)
        yield six.xreplace({s.x: stated} | {i[j]: count for j, count in enumerate(s.counts, 1)})
        difference = (residual(statement[1]) - s.w + transform(s.x)).xreplace({s.x: stated})
        yield difference.replace(transform, lambda point: transform(sympy.expand(point)))

    return Step(
        "exponential_service",
        sympy.Tuple(equation(s.x, x), equation(s.w, transform(x))),
        "An exponential server has one eigenvalue, so there is one root w.",
        f"{PAPER}, section 2.5, case 3",
        lambda statement: cancelled(
            residuals(statement), "this x balances the one configuration of the servers"
        ),
        rests_on=("arrival_factor",),
    )


def _erlang_laws(s: Setting) -> Step:
    k, r, lam, mu = (s.letters.symbol(name, positive=True) for name in ("k", "m", "lambda", "mu"))
    servers = s.servers if s.servers.is_Symbol else s.letters.symbol("s", positive=True)
    arrival, service = Erlang(k, lam), Erlang(r, mu)
    first = first_paper.Setting.of(Queue(arrival, service, servers))
    alpha, (before, w, after), twelve = products.parametrised(first)
    x = sympy.expand(cyclic_branch(Erlang(2, lam).renewal(1), before).eigenvalue)
    theta = sympy.expand(-cyclic_branch(Erlang(2, mu).renewal(-1), after).eigenvalue)

    def residuals(statement: Expr) -> Iterator[Expr]:
        # The roots of unity get another name, since SymPy finds the symbol x inside the indexed x.
        renamed = {products.unit(first, -1).base: sympy.IndexedBase(sympy.Dummy())}
        *lines, last = substituted(statement, renamed)
        letters = (s.w, s.x, s.letters.indexed("theta")[first.i])
        w, x, theta = (defined(line, letter) for line, letter in zip(lines, letters, strict=True))
        turn = 2 * sympy.pi * sympy.I * sympy.Dummy(integer=True)
        units = {
            products.unit(first, i).xreplace(renamed): sympy.exp(turn / n) for i, n in ((-1, k), (first.i, r))
        }
        yield alpha**r * (first.over_servers(theta) - x) - residual(last)
        for expr in (arrival.transform(x) - w, w * service.transform(-theta) - 1):
            yield sympy.expand_power_base(first.whole(expr.xreplace(units)))

    return Step(
        "erlang_laws",
        sympy.Tuple(
            equation(s.w, w), equation(s.x, x), equation(s.letters.indexed("theta")[first.i], theta), twelve
        ),
        f"This remark is not needed for the model at hand, but ties the method to that for Erlang "
        f"distributions. With such distributions, roots of unity solve the characteristic equation. That x "
        f"is the sum of the eigenvalues theta_i is then the last equation, which is (12) of "
        f"{first_paper.PAPER}.",
        f"{PAPER}, section 2.5, case 2, (26)",
        lambda statement: proved(residuals(statement), "for all numbers of stages and of servers"),
    )


def steps(s: Setting) -> Iterator[Step]:
    """Yield the special cases that apply, or may apply for some s, and the link to the Erlang paper."""
    if _has_two_phases(s):
        yield _two_phases(s)
    if isinstance(s.model.arrival, Erlang) and s.model.arrival.k != 1:
        yield _erlang_arrivals(s, s.model.arrival)
    if s.servers == 1 or not s.servers.is_Integer:
        yield _one_server(s)
    if s.service.written_out and all(law.phases == 1 for law in s.service.laws):
        yield _exponential_service(s)
    # The link holds only while an Erlang law's transitions are a cycle of equal stages.
    with suppress(UnsupportedError):
        yield _erlang_laws(s)
