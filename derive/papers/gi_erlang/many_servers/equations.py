"""The equations of GI/PH/c: the roots (8), (21), (22), the forms (20), (27), the boundary and the wait."""

from __future__ import annotations

from collections.abc import Callable

import sympy

from derive.laws.reduction import minimal
from derive.models.queue import Queue, unlimited_process
from derive.papers.gi_erlang.setting import Arrivals
from derive.papers.letters import Letters
from derive.proofs import equation
from derive.values import Expr


class Statements:
    """The equations of one model. Indices l and m run over the L configurations with idle servers.

    With batches of at most H jobs there are H times as many product forms, J, as there are configurations of
    busy servers, I. A gap then multiplies product form j by g_j, which is no longer w_j.
    """

    def __init__(self, model: Queue) -> None:
        self.model, self.letters = model, Letters(model.symbols)
        self.arrivals = Arrivals(model, self.letters)
        self.i, self.j, self.l, self.m, self.n, self.b = map(self.letters.index, "ijlmnb")
        self.J, self.L = map(self.letters.index, "JL")
        self.batch, self.k, self.H = (
            unlimited_process(model).batch,
            self.letters.index("k"),
            self.letters.index("H"),
        )
        self.I = self.letters.index("I") if self.batch else self.J
        self.x, self.w, self.t = map(self.letters.symbol, "xwt")
        names = ["x", "w", "C", "R", "a", "p", "q", "v", "e", "K", "Q", "D", "U", "V", "M", "N", "i", "theta"]
        self.of = {name: self.letters.indexed(name) for name in (*names, "g", "beta")}
        self._over_a_gap = self.of["g" if self.batch else "w"][self.j]
        self.laws = [law if law.symbols else minimal(law) for law, _ in model.phase_groups]

    def _forms(self, term: Expr) -> Expr:
        return sympy.Sum(term, (self.j, 1, self.J))

    def eigenvalue(self, group: int) -> Expr:
        """Return theta_b for a group of like servers. Groups count from 1."""
        return self.of["theta"][(group, self.b) if len(self.laws) > 1 else self.b]

    def coupling(self, transform: Expr) -> Expr:
        """Return the equation that ties w to the transform of the gaps at x."""
        if not self.batch:
            return equation(self.w, transform)
        sizes = sympy.Add(*(chance / self.w**jobs for jobs, chance in enumerate(self.batch, start=1)))
        return equation(1 / sizes, transform)

    def _batches(self, least: Expr | int, term: Expr) -> Expr:
        """Sum a term in the batch size k, from a least size on, each times its chance."""
        return sympy.Sum(self.of["beta"][self.k] * term, (self.k, least, self.H))

    def characteristic(self) -> list[Expr]:
        """Return the equations of w, x, and the branches theta of each group with their counts i."""
        lines, total = [], sympy.S.Zero
        for group, (law, (_, servers)) in enumerate(
            zip(self.laws, self.model.phase_groups, strict=True), start=1
        ):
            theta, every = self.eigenvalue(group), (self.b, 1, law.phases)
            count = self.of["i"][theta.indices]
            total += sympy.Sum(count * theta, every)
            lines += [equation(self.w * law.transform(-theta), 1), equation(sympy.Sum(count, every), servers)]
        return [self.coupling(self.arrivals.psi(self.x)), equation(self.x, total), *lines]

    def saturated(self) -> list[Expr]:
        """Return the law that arrivals find, and the eigenvector equation of R."""
        o, i, j, l = self.of, self.i, self.j, self.l
        flow = sympy.Sum(o["R"][j, l] * (o["M"][l, i] + o["w"][j] * o["N"][l, i]), (l, 1, self.I))
        found = self._forms(sympy.powsimp(o["C"][j] * o["R"][j, i] * self._over_a_gap * o["w"][j] ** self.n))
        lines = [equation(o["a"][self.n, i], found), equation(flow, -o["x"][j] * o["R"][j, i])]
        if self.batch:
            lines.append(equation(o["g"][j] * self._batches(1, o["w"][j] ** -self.k), 1))
        return lines

    def boundary(self) -> list[Expr]:
        """Return the equations of the weights."""
        o, i, j, l, m = self.of, self.i, self.j, self.l, self.m

        def below(term: Expr) -> Expr:
            return sympy.Sum(term, (m, 1, self.L))

        leaving = sympy.Sum(o["R"][j, i] * o["D"][i, l], (i, 1, self.I))
        entering, lifted = o["V"][m, i], o["C"][j] * o["R"][j, i]
        if self.batch:
            entering = o["V"][self.n, m, i]
            lifted *= o["g"][j] * self._batches(self.n + 1, o["w"][j] ** (self.n - self.k))
        return [
            equation(o["x"][j] * o["e"][j, l] + below(o["e"][j, m] * o["Q"][m, l]), -leaving),
            equation(o["v"][l], below(o["p"][m] * o["U"][m, l]) - self._forms(o["C"][j] * o["e"][j, l])),
            equation(
                o["p"][l],
                below(o["v"][m] * o["K"][m, l]) + self._forms(o["C"][j] * self._over_a_gap * o["e"][j, l]),
            ),
            equation(below(o["p"][m] * entering), self._forms(lifted)),
        ]

    def _summed(self, factor: Callable[[Expr, Expr], Expr]) -> Expr:
        """Sum the product forms over all configurations, each times ``factor(w_j, x_j)``."""
        o, j = self.of, self.j
        return self._forms(
            o["C"][j] * factor(o["w"][j], o["x"][j]) * sympy.Sum(o["R"][j, self.i], (self.i, 1, self.I))
        )

    def wait(self) -> list[Expr]:
        """Return the tail and the mean of the wait, and with batches the tail for the first job of one."""
        g, tail = self._over_a_gap, self.letters.function("Wbar")(self.t)
        mean = self.letters.mean("W")

        def of_a_job(time: Callable[[Expr], Expr]) -> Expr:
            total = self._summed(lambda w, x: w * (1 - g) / (1 - w) ** 2 * time(x))
            return total / self._batches(1, self.k) if self.batch else total

        lines = [
            equation(tail, of_a_job(lambda x: sympy.exp(-x * self.t))),
            equation(mean, of_a_job(lambda x: 1 / x)),
        ]
        if self.batch:
            first = self._summed(lambda w, x: g / (1 - w) * sympy.exp(-x * self.t))
            lines.append(equation(self.letters.function("Fbar")(self.t), first))
        return lines

    def over_time(self) -> Expr:
        """Return the fraction of time with n jobs waiting and all servers busy."""
        total = self._summed(lambda w, x: w**self.n * (1 - self._over_a_gap) / x)
        return equation(self.of["q"][self.n], total / self.model.gap_law.mean)
