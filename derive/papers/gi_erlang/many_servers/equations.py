"""The equations of GI/PH/c: the roots (8), (21), (22), the forms (20), (27), the boundary and the wait."""

from __future__ import annotations

from collections.abc import Callable

import sympy

from derive.laws.reduction import minimal
from derive.models.queue import Queue
from derive.papers.gi_erlang.setting import Arrivals
from derive.papers.letters import Letters
from derive.proofs import equation
from derive.values import Expr


class Statements:
    """The equations of one model. Indices l and m run over the L configurations with idle servers."""

    def __init__(self, model: Queue) -> None:
        self.model, self.letters = model, Letters(model.symbols)
        self.arrivals = Arrivals(model, self.letters)
        self.i, self.j, self.l, self.m, self.n, self.b = map(self.letters.index, "ijlmnb")
        self.J, self.L = map(self.letters.index, "JL")
        self.x, self.w, self.t = map(self.letters.symbol, "xwt")
        names = ["x", "w", "C", "R", "a", "p", "q", "v", "e", "K", "Q", "D", "U", "V", "M", "N", "i", "theta"]
        self.of = {name: self.letters.indexed(name) for name in names}
        self.laws = [law if law.symbols else minimal(law) for law, _ in model.groups]

    def _forms(self, term: Expr) -> Expr:
        return sympy.Sum(term, (self.j, 1, self.J))

    def eigenvalue(self, group: int) -> Expr:
        """Return theta_b for a group of like servers. Groups count from 1."""
        return self.of["theta"][(group, self.b) if len(self.laws) > 1 else self.b]

    def characteristic(self) -> list[Expr]:
        """Return the equations of w, x, and the branches theta of each group with their counts i."""
        lines, total = [], sympy.S.Zero
        for group, (law, (_, servers)) in enumerate(zip(self.laws, self.model.groups, strict=True), start=1):
            theta, every = self.eigenvalue(group), (self.b, 1, law.phases)
            count = self.of["i"][theta.indices]
            total += sympy.Sum(count * theta, every)
            lines += [equation(self.w * law.transform(-theta), 1), equation(sympy.Sum(count, every), servers)]
        return [equation(self.w, self.arrivals.psi(self.x)), equation(self.x, total), *lines]

    def saturated(self) -> list[Expr]:
        """Return the law that arrivals find, and the eigenvector equation of R."""
        o, i, j, l = self.of, self.i, self.j, self.l
        flow = sympy.Sum(o["R"][j, l] * (o["M"][l, i] + o["w"][j] * o["N"][l, i]), (l, 1, self.J))
        found = self._forms(o["C"][j] * o["R"][j, i] * o["w"][j] ** (self.n + 1))
        return [equation(o["a"][self.n, i], found), equation(flow, -o["x"][j] * o["R"][j, i])]

    def boundary(self) -> list[Expr]:
        """Return the equations of the weights."""
        o, i, j, l, m = self.of, self.i, self.j, self.l, self.m

        def below(term: Expr) -> Expr:
            return sympy.Sum(term, (m, 1, self.L))

        leaving = sympy.Sum(o["R"][j, i] * o["D"][i, l], (i, 1, self.J))
        return [
            equation(o["x"][j] * o["e"][j, l] + below(o["e"][j, m] * o["Q"][m, l]), -leaving),
            equation(o["v"][l], below(o["p"][m] * o["U"][m, l]) - self._forms(o["C"][j] * o["e"][j, l])),
            equation(
                o["p"][l], below(o["v"][m] * o["K"][m, l]) + self._forms(o["C"][j] * o["w"][j] * o["e"][j, l])
            ),
            equation(below(o["p"][m] * o["V"][m, i]), self._forms(o["C"][j] * o["R"][j, i])),
        ]

    def _summed(self, factor: Callable[[Expr, Expr], Expr]) -> Expr:
        """Sum the product forms over all configurations, each times ``factor(w_j, x_j)``."""
        o, j = self.of, self.j
        return self._forms(
            o["C"][j] * factor(o["w"][j], o["x"][j]) * sympy.Sum(o["R"][j, self.i], (self.i, 1, self.J))
        )

    def wait(self) -> list[Expr]:
        """Return the tail and the mean of the wait."""
        tail = self._summed(lambda w, x: w / (1 - w) * sympy.exp(-x * self.t))
        mean = self.letters.function("E")(self.letters.symbol("W"))
        return [
            equation(self.letters.function("Wbar")(self.t), tail),
            equation(mean, self._summed(lambda w, x: w / (1 - w) / x)),
        ]

    def over_time(self) -> list[Expr]:
        """Return the fraction of time with n jobs waiting and all servers busy."""
        total = self._summed(lambda w, x: w**self.n * (1 - w) / x)
        return [equation(self.of["q"][self.n], self.model.arrival_rate * total)]
