"""The letters of Shanbhag's note, with the model's own parameters in them."""

from __future__ import annotations

import sympy
from sympy.core.function import AppliedUndef

from derive.laws.general import Empirical, any_law
from derive.laws.phase_type import Erlang
from derive.methods import geometric_terms as terms
from derive.methods import vandermonde
from derive.models.queue import Queue
from derive.papers.letters import Letters
from derive.proofs import equation
from derive.values import Expr

PAPER = "Shanbhag (1965)"
_MOST_SAMPLES_SHOWN = 6


class Arrivals:
    """The transform of a model's gaps as statements write it: in full, unless that would be long."""

    def __init__(self, model: Queue, letters: Letters) -> None:
        self._law, self._s, self._name = (
            model.arrival,
            letters.symbol("s", positive=True),
            letters.function("psi"),
        )
        many = isinstance(self._law, Empirical) and len(self._law.samples) > _MOST_SAMPLES_SHOWN
        self._full = None if many else self._law.transform(self._s)
        self._named = self._full is None or self._full.has(sympy.Integral)

    def psi(self, s: Expr) -> Expr:
        """Return the transform at ``s``."""
        return self._name(s) if self._named else self._law.transform(s)

    def explained(self, *lines: Expr) -> Expr:
        """Return a statement, followed by what psi stands for if that can be written."""
        if self._named and self._full is not None:
            lines = (*lines, equation(self._name(self._s), self._full))
        return lines[0] if len(lines) == 1 else sympy.Tuple(*lines)


class Setting:
    """A queue with one Erlang server: k phases of rate nu, and arrivals of rate lam."""

    def __init__(self, model: Queue) -> None:
        service = terms.erlang_server(model)
        assert service is not None
        self.model, self.k, self.nu, self.lam = model, service.k, service.rate, model.arrival_rate
        self.letters = letters = Letters(model.symbols)
        self.arrivals = Arrivals(model, letters)
        self.eta, self.xi, self.y = (letters.indexed(name) for name in ("eta", "xi", "y"))
        self.s, self.r, self.i, self.j, self.m = (letters.index(name) for name in "srijm")
        self.x, self.z, self.u, self.theta = (letters.symbol(name) for name in ("x", "z", "u", "theta"))
        self.t, self.f0 = letters.symbol("t", positive=True), letters.symbol("f_0")
        self.slope = letters.function("H'")

    def at(self, expr: Expr, root: Expr) -> Expr:
        """Put a root and the model's parameters into a formula of ``geometric_terms``."""
        expr = sympy.powsimp(expr).replace(sympy.Pow, lambda base, power: base ** sympy.expand(power))
        table = {
            terms.eta: root,
            terms.gap: 1 - root,
            terms.w_gap: 1 - root**self.k,
            terms.t: self.t,
        }
        return expr.xreplace({**table, terms.k: self.k, terms.nu: self.nu, terms.lam: self.lam})

    def decay(self, root: Expr) -> Expr:
        """Return the rate at which the term of a root decays between arrivals."""
        return self.at(terms.decay_rate(), root)

    def nodes(self, family: Expr) -> vandermonde.Family:
        """Return the k roots with this letter."""
        return vandermonde.Family(lambda s: family[s], self.k, index=self.r)

    def over_roots(self, term: Expr) -> Expr:
        """Return the sum of a term over s."""
        return sympy.Sum(term, (self.s, 1, self.k))

    def named(self, name: str, *arguments: Expr) -> AppliedUndef:
        """Return a quantity of the queue, as a function of its arguments."""
        return self.letters.function(name)(*arguments)


def general() -> Setting:
    """Return the setting with symbols for everything, of which every other is a case."""
    return Setting(Queue(any_law(1 / terms.lam), Erlang(terms.k, terms.nu)))
