"""The letters of Shanbhag's note, with the model's own parameters in them."""

from __future__ import annotations

from functools import cached_property

import sympy
from sympy.core.function import AppliedUndef

from derive.errors import UnsupportedError
from derive.laws.general import Empirical
from derive.laws.phase_type import Erlang
from derive.laws.transform import any_law
from derive.methods import geometric_terms as terms
from derive.methods.separation import cyclic_branch
from derive.models.queue import Queue, unlimited_process
from derive.papers.glossary import Meanings
from derive.papers.letters import Letters
from derive.papers.sampled_laws import MOST_STAGES_READ
from derive.proofs import equation
from derive.statements import UnreadableError, lines_of, on_sides, same, statement_of, substituted
from derive.values import Expr

PAPER = "Shanbhag (1965)"
_MOST_SAMPLES_SHOWN = 6


def stage_decay(law: Erlang, y: Expr) -> Expr:
    """Return the rate at which ``y**(phases of work)`` decays at a busy server, from the law's transitions.

    If the number of stages is large or a symbol, the transitions are those of three stages.
    """
    small = law if law.k.is_Integer and law.k <= MOST_STAGES_READ else type(law)(3, law.rate)
    z = sympy.Dummy()
    try:
        branch = cyclic_branch(small.renewal(-1), z)
    except UnsupportedError:
        branch = None
    if branch is None or branch.w != z**small.k:
        raise UnreadableError("the server's transitions are not a cycle of equal stages")
    return sympy.expand(-branch.eigenvalue).xreplace({z: y})


def _with_plain_arguments(expr: Expr) -> Expr:
    """Multiply out the arguments of functions and the bases of powers, so that equal ones look alike."""
    expr = expr.replace(
        lambda part: isinstance(part, sympy.exp | AppliedUndef),
        lambda part: part.func(*map(sympy.expand, part.args)),
    )
    expr = expr.replace(lambda part: part.is_Pow and part.base.is_Add, lambda p: p.base.expand() ** p.exp)
    expr = expr.replace(sympy.expint, lambda order, z: sympy.expint(order, z.expand(), evaluate=False))
    return expr.xreplace({integral: integral.as_dummy() for integral in expr.atoms(sympy.Integral)})


def same_equation(given: Expr, expected: Expr) -> bool:
    """Say whether two equations that hold transforms are rearrangements of each other."""
    if given == expected:
        return True
    return same(on_sides(given, _with_plain_arguments), on_sides(expected, _with_plain_arguments))


class Arrivals:
    """The transform of a model's gaps as statements show it: in full, or as psi if that would be long."""

    def __init__(self, model: Queue, letters: Letters) -> None:
        self._law = model.gap_law
        self._s, self._name = letters.symbol("s", positive=True), letters.function("psi")
        many = isinstance(self._law, Empirical) and len(self._law.samples) > _MOST_SAMPLES_SHOWN
        self._full = None if many else self._law.transform(self._s)
        self._named = self._full is None or self._full.has(sympy.Integral)

    @property
    def meanings(self) -> Meanings:
        """What psi means, if the statements have it in place of the transform."""
        return (
            {self._name(self._s): "the Laplace-Stieltjes transform of an interarrival time, at s"}
            if self._named
            else {}
        )

    def psi(self, s: Expr) -> Expr:
        """Return the transform at ``s``."""
        return self._name(s) if self._named else self._law.transform(s)

    def explained(self, *lines: Expr) -> Expr:
        """Return a statement, followed by what psi stands for if that can be written."""
        if self._named and self._full is not None:
            lines = (*lines, equation(self._name(self._s), self._full))
        return statement_of(lines)

    def lines(self, statement: Expr) -> list[Expr]:
        """Return a statement's equations without the last that defines psi, which must be the model's."""
        lines = lines_of(statement)
        if not self._named or self._full is None:
            return lines
        if not same_equation(lines.pop(), equation(self._name(self._s), self._full)):
            raise UnreadableError("psi is not the transform of the model's interarrival times")
        return lines


class Setting:
    """A queue with one Erlang server: k phases of rate nu, and arrivals of rate lam."""

    def __init__(self, model: Queue, letters: Letters | None = None) -> None:
        service = unlimited_process(model).erlang_server
        assert service is not None
        self.model, self.k, self.nu, self.lam = model, service.k, service.rate, model.arrival_rate
        self.service = service
        self.letters = letters = letters or Letters(model.symbols)
        self.arrivals = Arrivals(model, letters)
        self.eta, self.xi, self.y = (letters.indexed(name) for name in ("eta", "xi", "y"))
        self.s, self.r, self.i, self.j, self.m = (letters.index(name) for name in "srijm")
        self.x, self.z, self.u, self.theta = (letters.symbol(name) for name in ("x", "z", "u", "theta"))
        self.t, self.f0 = letters.symbol("t", positive=True), letters.symbol("f_0")
        self.slope = letters.function("H'")

    def at(self, expr: Expr, root: Expr) -> Expr:
        """Put a root and the model's parameters into a formula of ``geometric_terms``."""
        expr = sympy.powsimp(expr).replace(sympy.Pow, lambda base, power: base ** sympy.expand(power))
        table = {terms.eta: root, terms.gap: 1 - root, terms.w_gap: 1 - root**self.k, terms.t: self.t}
        return expr.xreplace({**table, terms.k: self.k, terms.nu: self.nu, terms.lam: self.lam})

    def decay(self, root: Expr) -> Expr:
        """Return the rate at which the term of a root decays between arrivals."""
        return self.at(terms.decay_rate(), root)

    @cached_property
    def _stage_decay(self) -> Expr:
        return stage_decay(self.service, self.x)

    def decay_from_transitions(self, root: Expr) -> Expr:
        """Return that rate as the server's transitions give it. Proofs and checks use this one."""
        return self._stage_decay.xreplace({self.x: root})

    @cached_property
    def general(self) -> Setting:
        """The setting with these letters, any gaps, and symbols for k and the rates."""
        k = self.letters.symbol("k", integer=True, positive=True)
        nu, lam = (self.letters.symbol(name, positive=True) for name in ("nu", "lambda"))
        return Setting(Queue(any_law(1 / lam), Erlang(k, nu)), self.letters)

    def case_of(self, statement: Expr) -> Expr:
        """Put the model's k and rates into a statement of the general setting."""
        general, nu = self.general, self.decay_from_transitions(sympy.S.Zero)
        return substituted(statement, {general.k: self.k, general.nu: nu, general.lam: self.lam})

    def over_roots(self, term: Expr) -> Expr:
        """Return the sum of a term over s."""
        return sympy.Sum(term, (self.s, 1, self.k))

    def named(self, name: str, *arguments: Expr) -> AppliedUndef:
        """Return the letter for a quantity of the queue, with its arguments, such as F(m, i)."""
        return self.letters.function(name)(*arguments)


def general() -> Setting:
    """Return the setting with any gaps and the plain symbols k, nu and lambda."""
    return Setting(Queue(any_law(1 / terms.lam), Erlang(terms.k, terms.nu)))
