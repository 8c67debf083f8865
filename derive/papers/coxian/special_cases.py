"""Sections 2.5 and 2.6: two service phases, one server, exponential service, and Erlang laws."""

from __future__ import annotations

from collections.abc import Iterator

import sympy

from derive.laws.phase_type import Erlang
from derive.methods.separation import cyclic_branch, eigen_polynomial
from derive.models.queue import Queue
from derive.papers import checks
from derive.papers.coxian import generating, phases, roots, separation
from derive.papers.coxian.setting import PAPER, Setting
from derive.papers.coxian.trial import Trial, sample, samples, tried
from derive.papers.erlang import products
from derive.papers.erlang import setting as first_paper
from derive.proofs import equation, proved, residual
from derive.steps import Step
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

    def residuals() -> Iterator[Expr]:
        # With j = 0 or j = s, every server has the eigenvalue x/s.
        j, polynomial = s.letters.index("j"), eigen_polynomial(s.service.laws[0].renewal(-1), -s.theta, s.w)
        x = s.x - explicit.lhs / explicit.lhs.coeff(s.x)
        for end in (0, s.servers):
            yield sympy.expand(polynomial.subs(s.theta, x.subs(j, end) / s.servers)).subs(*discriminant.args)
        yield x.diff(j, 2)
        yield (x.diff(j) ** 2).subs(*discriminant.args) - sympy.discriminant(polynomial, s.theta)

    return Step(
        "two_phases",
        sympy.Tuple(explicit, discriminant),
        "Two service phases give a quadratic for theta, and so one explicit equation for each j = 0, ..., s, "
        "the number of servers that take the larger eigenvalue. In it, w is the transform at x.",
        f"{PAPER}, section 2.6",
        lambda: proved(residuals(), "it says that x is j times one eigenvalue plus s - j times the other"),
    )


def _erlang_arrival_equations(s: Setting, law: Erlang) -> list[Expr]:
    d, l = s.letters.indexed("D"), s.arrival.index
    rate = s.arrival.out(1) if s.arrival.written_out else law.rate
    # One stage on its own gives the ratio of successive D_l.
    ratio = phases.transform(Erlang(1, rate), s.x)
    stated = [
        equation(d[l], d[1] * ratio ** (l - 1)),
        equation(s.w, phases.transform(Erlang(law.k, rate), s.x)),
    ]
    if _has_two_phases(s):
        explicit, discriminant = explicit_equation(s)
        left = explicit.lhs.subs(*discriminant.args).subs(*stated[1].args)
        stated.append(equation(s.x, s.x - left / explicit.lhs.coeff(s.x)))
    return stated


def _erlang_arrivals(s: Setting, law: Erlang) -> Step:
    def cases() -> list[Trial]:
        orders = [law.k] if s.arrival.written_out else [2, 3]
        models = (Queue(type(law)(k, law.rate), s.model.service, s.model.servers) for k in orders)
        return [samples(Setting.of(model))[-1] for model in models]

    def hold(t: Trial) -> Iterator[bool]:
        stages, ratio, *explicit = _erlang_arrival_equations(t.setting, Erlang(t.arrival.size, law.rate))
        yield bool(roots.roots_of(t))
        for root in roots.roots_of(t):
            weights = dict(enumerate(separation.stage_weights(t, root.x), 1))
            known = t.known | {s.x: root.x, s.w: root.w, s.letters.indexed("D"): weights.get}
            yield checks.holds(ratio, known) and all(
                checks.holds(stages, known | {s.arrival.index: l}) for l in weights
            )
            for claim in explicit:
                fits = (
                    checks.holds(claim, known | {s.letters.index("j"): j}) for j in range(t.chain.servers + 1)
                )
                yield sum(fits) == 1 and checks.agree(root.x.real, root.x)

    real = " With two service phases that leaves one equation in x for each j, and all s + 1 roots are real."
    return Step(
        "erlang_arrivals",
        sympy.Tuple(*_erlang_arrival_equations(s, law)),
        "With Erlang arrivals the D_l are geometric." + real * _has_two_phases(s),
        f"{PAPER}, section 2.5, case 4",
        lambda: tried(cases(), hold, "at the decay rates of the Markov chain"),
    )


def _one_server(s: Setting) -> Step:
    claim = equation(s.letters.function("A^*")(s.x) * s.letters.function("B^*")(-s.x), 1)

    def hold(t: Trial) -> Iterator[bool]:
        yield len(roots.roots_of(t)) == t.service.size
        for root in roots.roots_of(t):
            yield root.x.real > 0 and checks.holds(claim, separation.transforms(t) | {s.x: root.x})

    return Step(
        "one_server",
        claim,
        "With one server x is itself an eigenvalue, and the m roots are those of one equation in the right "
        "half plane. B^* is the transform of the service time.",
        f"{PAPER}, section 2.5, case 1",
        lambda: tried([sample(s, (1,))], hold, "at the decay rates of the Markov chain"),
    )


def _exponential_service(s: Setting) -> Step:
    eigenvalues = generating.matrix(s).diagonal()
    x = eigenvalues.dot(s.counts).subs(s.w, 0) * (1 - s.w)
    transform = s.letters.function("A^*")
    return Step(
        "exponential_service",
        sympy.Tuple(equation(s.x, x), equation(s.w, transform(x))),
        "An exponential server has one eigenvalue, so there is one root w, as for G/M/s.",
        f"{PAPER}, section 2.5, case 3",
        lambda: proved([eigenvalues.dot(s.counts) - x], "x is the sum of the servers' eigenvalues"),
    )


def _erlang_laws(s: Setting) -> Step:
    k, r, lam, mu = (s.letters.symbol(name, positive=True) for name in ("k", "m", "lambda", "mu"))
    servers = s.servers if s.servers.is_Symbol else s.letters.symbol("s", positive=True)
    arrival, service = Erlang(k, lam), Erlang(r, mu)
    first = first_paper.Setting.of(Queue(arrival, service, servers))
    alpha, (before, w, after), twelve = products.parametrised(first)
    x = sympy.expand(cyclic_branch(Erlang(2, lam).renewal(1), before).eigenvalue)
    theta = sympy.expand(-cyclic_branch(Erlang(2, mu).renewal(-1), after).eigenvalue)

    def residuals() -> Iterator[Expr]:
        turn = 2 * sympy.pi * sympy.I * sympy.Dummy(integer=True)
        units = {products.unit(first, i): sympy.exp(turn / n) for i, n in ((-1, k), (first.i, r))}
        for expr in (arrival.transform(x) - w, w * service.transform(-theta) - 1):
            yield sympy.expand_power_base(first.whole(expr.xreplace(units)))
        yield alpha**r * (first.over_servers(theta) - x) - residual(twelve)

    return Step(
        "erlang_laws",
        sympy.Tuple(
            equation(s.w, w), equation(s.x, x), equation(s.letters.indexed("theta")[first.i], theta), twelve
        ),
        "Had both laws been Erlang, with k stages of rate lambda and m of rate mu, roots of unity x_{-1} "
        "and x_i would solve the characteristic equation. That x is the sum of the servers' theta_i is "
        f"then the last equation, which is (12) of {first_paper.PAPER}.",
        f"{PAPER}, section 2.5, case 2, (26)",
        lambda: proved(residuals(), "for all k, m and s"),
    )


def steps(s: Setting) -> Iterator[Step]:
    """Yield the cases that the model has or leaves open, and the link to the Erlang paper."""
    if _has_two_phases(s):
        yield _two_phases(s)
    if isinstance(s.model.arrival, Erlang) and s.model.arrival.k != 1:
        yield _erlang_arrivals(s, s.model.arrival)
    if s.servers == 1 or not s.servers.is_Integer:
        yield _one_server(s)
    if s.service.written_out and all(law.phases == 1 for law in s.service.laws):
        yield _exponential_service(s)
    yield _erlang_laws(s)
