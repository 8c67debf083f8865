"""Closed forms for ``ShortestDelay``: the series with its recursion, or with jockeying a finite sum."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import sympy

from derive.closed_forms.definitions import Block, Definition, Names, Recursion, Roots, Span, Weights
from derive.closed_forms.form import ClosedForm
from derive.closed_forms.measures import COUNTS, WITH_SOJOURN, Measures
from derive.errors import InputError, TooLargeError, UnsupportedError
from derive.laws.phase_type import Erlang, Exponential
from derive.methods.compensation import formulas, series, walk
from derive.methods.compensation.assumptions import confirm
from derive.models.base import Model
from derive.models.queue import Queue
from derive.processes.quadrant import NO_WAIT_WITH_JOCKEYING, QuadrantWalk
from derive.proofs import equation
from derive.text.quantities import Quantity
from derive.values import Expr

MOST_PHASES = 12
"""With jockeying, the equations for a state's probability are written out up to this many phases."""


def closed_form(
    model: Model, process: QuadrantWalk, quantity: Quantity, of_queue: Callable[[Queue, Quantity], ClosedForm]
) -> ClosedForm:
    """Return a quantity of a model with routing. ``of_queue`` gives those of a queue with one line."""
    confirm(process)

    def as_one_line(same: Quantity) -> ClosedForm:
        """With jockeying no server idles while a job waits, so the number of jobs is as with one line."""
        if not process.phases.is_Integer:
            raise UnsupportedError("with jockeying, this closed form needs a number of service phases")
        queue = Queue(Exponential(process.arrival_rate), Erlang(process.phases, process.phase_rate), 2)
        return replace(of_queue(queue, same), model=model, quantity=quantity)

    if not process.jockeying:
        trees = _Series(model, process, quantity)
        return ClosedForm(model, quantity, trees.of(quantity), trees.definitions())
    if quantity.path.partition(".")[0] in ("wait", "first_wait", "sojourn"):
        raise UnsupportedError(NO_WAIT_WITH_JOCKEYING)
    if quantity.path != "probability":
        return as_one_line(quantity)
    m, n = _state(*quantity.arguments)
    if process.phases == 1:
        form = as_one_line(Quantity("number.pmf", (2 * m + n,)))
        return replace(form, expr=sympy.Piecewise((form.expr, n <= 1), (0, True))).pruned()
    return _FiniteSum(model, process, quantity).form(m, n)


def _state(state: object) -> tuple[Expr, Expr]:
    parts = state if isinstance(state, tuple) else ()
    if len(parts) != 2 or not all(
        isinstance(x, sympy.Expr) and x.is_integer and not x.is_negative for x in parts
    ):
        raise InputError(f"a state is a pair (m, n) of integers, 0 or more, not {state}")
    return parts[0], parts[1]


class _Letters:
    """The paper's symbols, renamed where the model or the quantity has one of the same name."""

    def __init__(self, model: Model, process: QuadrantWalk, quantity: Quantity) -> None:
        self.model, self.process, self.quantity, self.r = model, process, quantity, process.phases
        self.names = Names({*model.symbols, *quantity.symbols})
        self.p, self.z = self.names.base("p"), self.names.base("z")
        self.i, self.j, self.m, self.n = (self.names.symbol(name, integer=True) for name in "ijmn")

    def put(self, expr: Expr, table: dict[Expr, Expr]) -> Expr:
        """Return one of the paper's formulas for this model, with other values for its letters."""
        return expr.xreplace({walk.r: self.r, walk.lam: self.process.relative_rate, walk.n: self.n} | table)

    def wave(self, gap: Expr, z: Expr, zeta: Expr) -> Expr:
        """Return f_n for any n from 0 to r."""
        ends, between = (
            formulas.standing_wave(at).xreplace({walk.r: gap, walk.n: gap, walk.z: z, walk.beta: zeta})
            for at in (walk.r, walk.n)
        )
        return sympy.Piecewise((between, (gap > 0) & (gap < self.r)), (ends, True))


class _FiniteSum(_Letters):
    """The finite sum of Theorem 5.1, with each coefficient as a residue.

    Every j from 0 to r - 1 gives r values of z. Each starting value of the theorem then occurs twice, except
    those whose residue the theorem halves.
    """

    def _term(self, turn: Expr, m: Expr | int, gap: Expr) -> Expr:
        z = self.z[turn, self.i]
        zeta = self._unit(turn) * z
        return self.names.base("k")[turn, self.i] * self.wave(gap, z, zeta) * (z * zeta) ** m

    def _unit(self, turn: Expr) -> Expr:
        return sympy.exp(2 * sympy.pi * sympy.I * turn / self.r)

    def _sum(self, m: Expr, gap: Expr) -> Expr:
        return sympy.Sum(self._term(self.j, m, gap), (self.i, 1, self.r), (self.j, 0, self.r - 1))

    def _coefficient(self, turn: Expr) -> Expr:
        z = self.z[turn, self.i]
        table = {walk.z: z, series.zeta: self._unit(turn) * z, series.nu: sympy.Integer(2)}
        idle = {series.p[0, gap]: self.p[0, gap] for gap in (0, *range(1, int(self.r) + 1))}
        return self.put(series.coefficient(self.r).doit(), table | idle)

    def form(self, m: Expr, n: Expr) -> ClosedForm:
        if not self.r.is_Integer:
            raise UnsupportedError("with jockeying, this closed form needs a number of service phases")
        if self.r > MOST_PHASES:
            raise TooLargeError(f"this closed form is written for {MOST_PHASES} phases at most: use solve")
        turns, each, x = (
            list(map(sympy.Integer, range(self.r))),
            Span(self.i, sympy.S.One, self.r),
            self.names.symbol("x"),
        )
        k, idle = self.names.base("k"), [self.p[0, gap] for gap in range(self.r + 1)]
        blocks: list[Block] = []
        for turn in turns:
            polynomial = self.put(formulas.in_z(), {walk.z: x, walk.beta: self._unit(turn) * x})
            edge = (sympy.S.One,) if turn == 0 else ()
            stated = equation(sympy.collect(sympy.expand(polynomial), x), 0)
            blocks.append(Roots(self.z[turn, self.i], x, stated, abs(x) < 1, excluded=edge, over=each))

        def own(gap: int) -> Expr:
            terms = (
                self._term(t, 0, sympy.Integer(gap)).subs(k[t, self.i], self._coefficient(t)) for t in turns
            )
            return equation(idle[gap], sympy.Sum(sympy.Add(*terms), tuple(each)))

        servers = equation(idle[0] + sum(idle), 2 - 2 * self.process.load)
        meaning = "the p_{0,n} are fixed by the same sum at m = 0, and by the mean number of idle servers"
        blocks.append(Weights(tuple(idle), (*map(own, range(1, self.r + 1)), servers), meaning))
        blocks += [Definition(k[turn, self.i], self._coefficient(turn), over=each) for turn in turns]
        expr = sympy.Piecewise((0, n > self.r), (idle[0], m + n <= 0), (self._sum(m, n), True))
        return ClosedForm(self.model, self.quantity, expr, tuple(blocks)).pruned()


class _Series(_Letters, Measures):
    """The series of Theorem 6.2, with N = r + 1, which the derivation proves to be enough.

    The nodes of the compensation trees are numbered level by level.
    """

    process: QuadrantWalk
    times = WITH_SOJOURN

    def __init__(self, model: Model, process: QuadrantWalk, quantity: Quantity) -> None:
        super().__init__(model, process, quantity)
        self.alpha, self.beta, self.b, self.w, self.v, self.e, self.K = map(
            self.names.base, ("alpha", "beta", "b", "w", "v", "e", "K")
        )

    @property
    def arrival_rate(self) -> Expr:
        return self.process.arrival_rate

    @property
    def _service_time(self) -> Expr:
        return self.r / self.process.phase_rate

    def _over_nodes(self, term: Expr) -> Expr:
        return sympy.Sum(term, (self.i, 1, sympy.oo))

    def time(self, law: str, t: Expr, density: bool) -> Expr:
        """B(alpha) of (7.6) at N = r + 1, where F(1, t) is exp(-t)."""
        rate, alpha = self.process.phase_rate, self.alpha[self.i]
        if law == "sojourn":
            return self._with_own_phases(rate * t, density) * (rate if density else 1)
        tail = series.tail_sum().rhs.subs(series.D, 1).replace(series.F, lambda _, x: sympy.exp(-x))
        gap = 1 - walk.alpha
        decay = sympy.exp(-gap * series.t)
        term = sympy.cancel(sympy.expand(gap * tail / decay)) * decay * (rate if density else 1 / gap)
        return self._over_nodes(self.K[self.i] * term.xreplace({walk.alpha: alpha, series.t: rate * t}))

    def _with_own_phases(self, x: Expr, density: bool) -> Expr:
        """Sum P(M + r > j), or P(M + r = j + 1), against the Poisson chance of j at the mean x."""
        alpha, j, r = self.alpha[self.i], self.j, self.r

        def fewer(y: Expr) -> Expr:
            return sympy.Sum(y**j / sympy.factorial(j), (j, 0, r - 1))

        term = self.K[self.i] * alpha ** (1 - r) * (sympy.exp(alpha * x) - fewer(alpha * x))
        if not density:
            return sympy.exp(-x) * (fewer(x) + self._over_nodes(term / (1 - alpha)))
        at_once = 1 - self.time("wait", sympy.S.Zero, density=False)
        return sympy.exp(-x) * (at_once * x ** (r - 1) / sympy.factorial(r - 1) + self._over_nodes(term))

    def transform(self, law: str, s: Expr) -> Expr:
        alpha, rate = self.alpha[self.i], self.process.phase_rate
        return 1 - s * self._over_nodes(self.K[self.i] * alpha / (1 - alpha) / (rate * (1 - alpha) + s))

    def pgf(self, law: str, z: Expr) -> Expr:
        return self._over_states(lambda count: z**count, sympy.oo)

    def moment(self, law: str, order: int) -> Expr:
        if law in COUNTS:
            return self._over_states(lambda count: count**order, sympy.oo)
        alpha, rate = self.alpha[self.i], self.process.phase_rate
        total = self._over_nodes(self.K[self.i] * alpha / (1 - alpha) ** (order + 1))
        return sympy.factorial(order) * total / rate**order

    def count(self, law: str, n: Expr, beyond: bool) -> Expr:
        if n == 0:
            empty = 1 - 2 * self.process.load + self.time("wait", sympy.S.Zero, density=False)
            return 1 - empty if beyond else empty
        if beyond:
            return 1 - self._over_states(
                lambda count: sympy.Piecewise((1, count <= n), (0, True)), n * self.r
            )
        return self._over_states(lambda count: sympy.KroneckerDelta(count, n), n * self.r)

    def _over_states(self, weight: Callable[[Expr], Expr | int], most: Expr) -> Expr:
        m, n = self.m, self.n
        jobs = sympy.ceiling(m / self.r) + sympy.ceiling((m + n) / self.r)
        return sympy.Sum(weight(jobs) * self.p[m, n], (n, 0, most), (m, 0, most))

    def probability(self, state: object) -> Expr:
        m, n = _state(state)
        if m == 0 and n == 0:
            return self.count("number", sympy.S.Zero, beyond=False)
        i, power = self.i, self.alpha[self.i] ** m
        tails = self.w[i] * self.beta[i] ** (n - self.r) + self.v[i] * self.b[i] ** (n - self.r)
        return sympy.Piecewise(
            (self.p[m, n], (m < 1) & (n <= self.r)),
            (self._over_nodes(self.e[i, n] * power), n < self.r),
            (self._over_nodes(tails * power), True),
        )

    def _kernel(self, alpha: Expr, beta: Expr) -> Expr:
        return equation(self.put(sympy.powsimp(formulas.kernel()), {walk.alpha: alpha, walk.beta: beta}), 0)

    def _roots(self) -> Recursion:
        i, r, k, zeta = self.i, self.r, self.names.base("k")[self.i], self.names.base("zeta")[self.i]
        alpha, beta, z = self.alpha[i], self.beta[i], self.z[i]
        weight, first, between = (term.rhs for term in series.root_terms())
        table = {series.f[gap]: k * formulas.standing_wave(gap) for gap in (0, walk.n, walk.r)}
        letters = {
            walk.z: z,
            walk.beta: zeta,
            walk.alpha: alpha,
            walk.y: beta / alpha,
            series.w: self.w[i],
        }
        rules = [
            (self.w[i], weight),
            (self.e[i, 0], first),
        ]
        if r != 1:
            rules.append((self.e[i, self.n], between))
        return Recursion(
            f"the nodes i = 1, ..., {r * (r + 1) / 2} are the roots of the trees, one for each pair of z_i "
            "and zeta_i inside the unit circle, in either order, that meets the first two equations; "
            "beta_i is the root with "
            "|beta_i| < |alpha_i|" + (f", and 0 < n < {r}" if r != 1 else ""),
            (
                equation(zeta**r, z**r),
                equation(self.put(sympy.powsimp(formulas.in_z()), {walk.z: z, walk.beta: zeta}), 0),
                equation(alpha, z * zeta),
                self._kernel(alpha, beta),
                equation(self.v[i], 0),
                *(equation(name, self.put(value.xreplace(table), letters)) for name, value in rules),
            ),
        )

    def _children(self) -> Recursion:
        i, j, r = self.i, self.j, self.r
        alpha, beta, b, v = self.alpha[j], self.beta[j], self.b[j], self.v[j]
        own, parent = (
            self.put(formulas.vertical_weight(), {walk.z: root / b, walk.beta: b})
            for root in (alpha, self.alpha[i])
        )
        table = {walk.alpha: alpha, series.ys[0]: b / alpha, series.ys[1]: beta / alpha}
        names = self.w[j], self.e[j, 0], self.e[j, self.n]
        rules = zip(names[: 2 if r == 1 else 3], series.horizontal_solution(), strict=False)
        return Recursion(
            "each node i has as its children j the next unnumbered nodes, one for each root alpha_j of the "
            "second equation with |alpha_j| < |b_j|; beta_j is the root of the third with |beta_j| < "
            "|alpha_j|",
            (
                equation(b, self.beta[i]),
                self._kernel(alpha, b),
                self._kernel(alpha, beta),
                equation(v, self.w[i] * sympy.factor(own / parent)),
                *(equation(name, v * self.put(value, table)) for name, value in rules),
            ),
        )

    def definitions(self) -> tuple[Block, ...]:
        """Return the recursion, for a reader."""
        i, m, n = self.i, self.m, self.n
        strip = sympy.Sum(self.e[i, n], (n, 0, self.r - 1)) if self.r != 1 else self.e[i, 0]
        line = strip + self.w[i] / (1 - self.beta[i]) + self.v[i] / (1 - self.b[i])
        _, (below, _), (above, _) = self.probability((m, n)).args
        summed = sympy.Piecewise((below, n < self.r), (above, True))
        return (
            Recursion(
                f"for m > 0, and also for n > {self.r}, the probabilities and their sums over n are given by",
                (equation(self.p[m, n], summed), equation(self.K[i], line)),
            ),
            self._roots(),
            self._children(),
            Recursion(
                f"the k_i, and p_{{0,n}} for n <= {self.r}, solve the balance equations of the states with "
                f"m + n <= {self.r}, and make all probabilities sum to one."
            ),
        )
