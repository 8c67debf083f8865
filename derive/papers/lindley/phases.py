"""PH/G/1 and PH/D/c: the transform of the wait from the roots of A*(-s)**c B*(s) = 1."""

from __future__ import annotations

from collections.abc import Iterator

import sympy

from derive.laws.general import Deterministic
from derive.laws.phase_type import Erlang
from derive.methods import lindley
from derive.papers import checks, lambert
from derive.papers.checks import numbered
from derive.papers.lindley.examples import StageChain, chains
from derive.papers.lindley.setting import PAPER, Setting
from derive.processes.queue import is_poisson
from derive.proofs import citing, defined, equation, proved
from derive.steps import Evidence, Step
from derive.values import Expr

_POINTS = (0.3, 2.7, 0.5 + 1j)


class _Steps:
    """N(s)/D(s) is the transform at -s of a sum of c gaps, which has m phases and the moments a[n]."""

    def __init__(self, q: Setting) -> None:
        self.q = q
        self.N, self.D = map(q.letters.function, "ND")
        self.a, self.d, self.r = map(q.letters.indexed, "adr")
        self.m, self.j = q.letters.index("m"), q.letters.index("j")
        self.over_roots = (self.j, 1, self.m - 1)

    def laws(self) -> Step:
        q, s = self.q, self.q.s
        arrival, c = q.process.arrival, q.process.servers
        gaps = lindley.gap_polynomials(arrival, c, s)
        stage = Erlang(1, arrival.rate) if isinstance(arrival, Erlang) else arrival
        values = {
            **({} if c == 1 else {q.c: c}),
            self.m: gaps.degree,
            self.N(s): gaps.N,
            self.D(s): gaps.D,
            self.a[1]: sympy.factor(c * arrival.mean),
            self.a[2]: sympy.factor(c * arrival.moment(2) + c * (c - 1) * arrival.mean**2),
            **q.service_moments(2),
        }
        what = "an interarrival time" if c == 1 else "a sum of c interarrival times"
        reason = f"The transform of {what} is a ratio of polynomials."
        return q.laws(values, reason, [gaps.top / gaps.bottom - stage.transform(-s)])

    def _example(self, chain: StageChain) -> checks.Example:
        q = self.q
        known = {
            q.W: chain.W,
            q.B: chain.B,
            self.N: chain.N,
            self.D: chain.D,
            q.b: numbered(chain.service_moments, 0),
            self.a: numbered(chain.gap_moments, 0),
            self.d: numbered(chain.D.coef, 0),
            self.r: numbered(chain.zeros),
            self.m: chain.phases,
            q.no_wait: chain.found[0],
            q.wait_moment(1): chain.mean_wait,
        }
        return checks.Example(chain.description, known, {q.s: _POINTS, self.j: range(1, chain.phases)})

    def against_the_chain(self, statement: Expr) -> Evidence:
        return checks.on_examples(
            map(self._example, chains()),
            lambda example: example.holds(statement),
            "against the chain of the stages that arrivals find",
        )

    def lambert_roots(self, arrival: Erlang) -> Step:
        q, y = self.q, sympy.Dummy("y")
        omega, root, service = q.letters.indexed("omega")[self.j], self.r[self.j], q.process.service
        power = q.process.load * (y - 1)
        turn = sympy.exp(2 * sympy.pi * sympy.I * self.j / self.m)

        def residuals(statement: Expr) -> Iterator[Expr]:
            stated = sympy.expand(1 - defined(statement[0], root) / arrival.rate)
            yield defined(statement[1], omega) - turn
            yield service.transform(arrival.rate * (1 - y)) - sympy.exp(arrival.k * q.process.servers * power)
            yield lambert.residual(stated, y, omega, power)

        return Step(
            "lambert_roots",
            sympy.Tuple(
                equation(root, arrival.rate * (1 - lambert.root(y, omega, power))), equation(omega, turn)
            ),
            "With Erlang arrivals and constant service times, both sides of the equation for the roots are "
            "powers of order m. So it splits into one equation for each root of unity, which Lambert's "
            "function solves.",
            "Crommelin (1932), for the equation",
            lambda statement: proved(residuals(statement), "y is omega_j times the m-th root of B^*"),
            rests_on=("laws", "characteristic_equation"),
        )

    def mean_wait(self) -> Expr:
        q, s = self.q, self.q.s
        D = 1 + self.d[1] * s + self.d[2] * s**2
        gap, service = (lindley.from_moments([x[1], x[2]], way * s) for x, way in ((self.a, -1), (q.b, 1)))
        _, drift, second = lindley.taylor(D * (1 - gap * service), s, 3)
        _, mean = lindley.wait_moments([second], [sympy.Sum(1 / self.r[self.j], self.over_roots)], drift)
        roots, rest = mean.as_independent(self.r, as_Add=True)[::-1]
        return roots + self.d[1] + sympy.factor(rest - self.d[1])


def steps(q: Setting) -> Iterator[Step]:
    """Yield the steps from the recursion to the transform and the mean of the wait."""
    own, s, process = _Steps(q), q.s, q.process
    root, drift = own.r[own.j], q.b[1] - own.a[1]
    yield own.laws()
    yield q.recursion()
    yield Step(
        "characteristic_equation",
        equation(own.D(root), own.N(root) * q.B(root)),
        "If a server falls idle, what is left of the interarrival time is phase-type too. So by Lindley's "
        "recursion, W^*(s) (D(s) - N(s) B^*(s)) is a polynomial of degree m. One zero is s = 0, and the "
        "others solve this equation.",
        PAPER,
        own.against_the_chain,
        rests_on=("lindley_recursion",),
    )
    inside = sympy.Gt(sympy.re(root, evaluate=False), 0, evaluate=False)
    yield Step(
        "root_count",
        inside,
        "There are just m - 1 such roots, each as often as it counts. The transform of the wait has no "
        "pole there, so they are the zeros of its numerator.",
        "Rouché's theorem",
        citing("Rouché's theorem, on a large half disc", inside, own.against_the_chain),
    )
    if isinstance(process.arrival, Erlang) and isinstance(process.service, Deterministic):
        yield own.lambert_roots(process.arrival)
    zeros = sympy.Product(1 - s / root, own.over_roots)
    yield Step(
        "wait_transform",
        equation(q.W(s), drift * s * zeros / (own.D(s) - own.N(s) * q.B(s))),
        "The roots fix the numerator up to a factor, and the value 1 at s = 0 fixes that. The sojourn has "
        "the transform W^*(s) B^*(s).",
        PAPER,
        own.against_the_chain,
        rests_on=("characteristic_equation",),
    )
    yield Step(
        "no_wait",
        equation(q.no_wait, drift * sympy.Product(-1 / root, own.over_roots) / own.d[own.m]),
        "The probability p_0 that a job does not wait is the limit of W^*(s) for large s.",
        PAPER,
        own.against_the_chain,
        rests_on=("wait_transform",),
    )
    if len(q.service_moments(2)) == 2:
        yield Step(
            "mean_wait",
            equation(q.wait_moment(1), own.mean_wait()),
            "The mean wait is minus the slope of W^* at 0.",
            PAPER,
            own.against_the_chain,
            rests_on=("wait_transform",),
        )
    if is_poisson(process.arrival):
        at = process.arrival_rate * (1 - q.z)
        pgf = equation(q.Q(q.z), q.W(at) * q.B(at))
        yield Step(
            "number_pgf",
            pgf,
            "Jobs leave in order, so each leaves behind the Poisson arrivals during its sojourn. This is "
            "Crommelin's generating function for the number of jobs.",
            "Haji and Newell (1971); Crommelin (1932)",
            citing("the distributional form of Little's law, Haji and Newell (1971)", pgf),
        )
