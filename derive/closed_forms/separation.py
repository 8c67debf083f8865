"""Separation of variables, with the product forms sorted into classes of roots.

A product form solves the balance equations when the eigenvalues of all components sum to zero. A component
with one state has an explicit eigenvalue, so this fixes the joint eigenvalue of the components with phases.
Each choice of branches for those gives one equation in one variable, whose roots in a disc are one class.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from math import comb, prod

import flint
import sympy

from derive import proofs
from derive.closed_forms.definitions import Names
from derive.closed_forms.equilibrium import ONE, Equilibrium, Markov, W
from derive.closed_forms.field import Field, determinant
from derive.closed_forms.renewal import Renewal
from derive.closed_forms.root_classes import Coincidence, Member, RootClass, transform_at
from derive.closed_forms.tidy import size
from derive.errors import TooLargeError, UnsupportedError
from derive.laws.phase_type import Erlang, PhaseLaw
from derive.methods.separation import cyclic_branch, eigen_polynomial, left_eigenvector, renewal_branch
from derive.processes.components import Chain
from derive.processes.configurations import multisets
from derive.processes.groups import Group, serves
from derive.processes.levels import LevelProcess
from derive.processes.queue import QueueProcess
from derive.processes.states import changed
from derive.values import Expr

MOST_PRODUCT_FORMS, _MOST_UNSEPARATED, _MOST_PHASES = 120, 30, 8
_E = sympy.Dummy("e")


def _fastest(process: QueueProcess) -> Expr:
    """Return the largest total rate of the servers.

    By Gershgorin's theorem, each decay rate x lies in the disc with this centre and this radius.
    """
    return sympy.Add(
        *(n * sympy.Max(*(-rate for rate in law.subgenerator.diagonal())) for law, n in process.services)
    )


def single_server(process: QueueProcess, names: Names, with_vector: bool) -> RootClass:
    """Return the one class of roots of GI/PH/1. The number of Erlang stages may be a symbol."""
    law = process.services[0][0]
    if isinstance(law, Erlang):
        y, k = names.symbol("y"), law.k
        x = law.rate * (1 - y)
        vector = tuple(y**j for j in range(k - 1, -1, -1)) if with_vector and k.is_Integer else None
        return RootClass(y, y**k, x, proofs.equation(y**k, transform_at(process.gap_law, x)), k, vector)
    x = names.symbol("x")
    branch = renewal_branch(law.starts, law.subgenerator, law.exit_rates, -x)
    w = transform_at(process.gap_law, x)
    equation, function = proofs.equation(w * transform_at(law, -x), ONE), branch.poles - w * branch.zeros
    return RootClass(
        x, w, x, equation, law.phases, branch.vector, function=function, centre=_fastest(process)
    )


class _Separation:
    """Finds the classes of roots of one process."""

    def __init__(self, equilibrium: Equilibrium) -> None:
        self.equilibrium, self.names = equilibrium, equilibrium.names
        self.level_process = equilibrium.level_process
        self.queue = equilibrium.process if isinstance(equilibrium, Renewal) else None
        """The process, if it has renewal arrivals. With their transform A*, the ratio is w = A*(x)."""
        groups = self.level_process.groups[1:] if self.queue else self.level_process.groups
        self.with_phases: list[Group] = [group for group in groups if group[0].size > 1]
        self.scalars = sympy.Add(*(n * chain.matrix(W)[0] for chain, n in groups if chain.size == 1))
        self.law: PhaseLaw | None = None
        if len(self.with_phases) == 1:
            self.law = self.level_process.laws.get(self.level_process.groups.index(self.with_phases[0]))

    def given(self, z: Expr, w: Expr, eigenvalue: Expr, count: int, vector: Sequence[Expr]) -> RootClass:
        """Return the class in which w and the joint eigenvalue are known functions of z."""
        total = eigenvalue + self.scalars.xreplace({W: w})
        if self.queue:
            x = sympy.factor_terms(-total)
            if self.queue.batch:
                return self._with_batches(z, w, x, count, vector)
            return RootClass(
                z, w, x, proofs.equation(w, transform_at(self.queue.gap_law, x)), count, tuple(vector)
            )
        assert isinstance(self.equilibrium, Markov)
        decay, reach = self.equilibrium.decay, self.level_process.reach
        x = decay if decay is None else decay.xreplace({W: w})
        if decay is not None and self.with_phases and sympy.expand(decay - self.scalars) == 0:
            x = sympy.factor_terms(-eigenvalue)
        equation = proofs.equation(self.scalars.xreplace({W: w}), -eigenvalue)
        return RootClass(
            z, w, x, equation, count * reach, tuple(vector), function=sympy.expand(total * w**reach)
        )

    def _with_batches(self, z: Expr, w: Expr, x: Expr, count: int, vector: Sequence[Expr]) -> RootClass:
        """Return the class of a queue with batches. ``count`` is its number of roots without batches."""
        assert isinstance(self.equilibrium, Renewal)
        over_a_gap, transform = self.equilibrium.over_a_gap, transform_at(self.equilibrium.process.gap_law, x)
        top, bottom = sympy.fraction(sympy.together(over_a_gap.xreplace({W: w})))
        equation = proofs.equation(over_a_gap.xreplace({W: w}), transform)
        roots = count * self.level_process.reach
        return RootClass(z, w, x, equation, roots, tuple(vector), function=top - transform * bottom)

    def _one_server_with_batches(self) -> RootClass:
        """Return the one class of a server with phases, whose transform at -x is 1/w."""
        if not (self.queue and self.law and self.queue.servers == 1):
            raise UnsupportedError(
                "with batches whose interarrival times are not phase-type, a closed form needs one server, "
                "exponential servers, or identical Erlang servers: solve gives the numbers"
            )
        x, law = self.names.symbol("x"), self.law
        branch = renewal_branch(law.starts, law.subgenerator, law.exit_rates, -x)
        found = self._with_batches(x, branch.poles / branch.zeros, x, int(law.phases), branch.vector)
        return replace(found, centre=_fastest(self.queue))

    def implied(
        self,
        left: Expr,
        right: Expr,
        degree: int,
        vector: Sequence[Expr] | None = None,
        matrix: Expr | None = None,
    ) -> RootClass:
        """Return the class in which the joint eigenvalue and W are tied by the equation left = right."""
        x: Expr | None
        if self.queue:
            z = x = self.names.symbol("x")
            w, centre = transform_at(self.queue.gap_law, z), _fastest(self.queue)
        else:
            assert isinstance(self.equilibrium, Markov)
            z = w = self.names.symbol("w")
            decay, centre, degree = self.equilibrium.decay, sympy.S.Zero, degree * self.level_process.reach
            x = decay if decay is None else decay.xreplace({W: z})
        eigenvalue = {_E: -self.scalars - (z if self.queue else 0)}
        equation = proofs.equation(*(side.xreplace(eigenvalue).xreplace({W: w}) for side in (left, right)))
        ratio, e = self.names.symbol("w"), self.names.symbol("e")
        system = [(left, right), (W, w) if self.queue else (e, eigenvalue[_E])]
        table = {W: ratio, _E: eigenvalue[_E].xreplace({W: ratio}) if self.queue else e}
        folded = tuple(proofs.equation(*(side.xreplace(table) for side in sides)) for sides in system)
        return RootClass(
            z,
            w,
            x,
            equation,
            sympy.Integer(degree),
            None if vector is None else tuple(entry.xreplace(eigenvalue) for entry in vector),
            None if matrix is None else matrix.xreplace(eigenvalue),
            centre=centre,
            folded=folded if sum(map(size, folded)) < size(equation) * 2 / 3 else (),
            principal=sympy.cancel((left - right).xreplace({_E: 0, W: 1})) == 0,
        )

    def root_classes(self) -> Iterator[RootClass]:
        """Yield the classes, by the first method that suits the components with phases."""
        if not self.with_phases:
            sigma = self.names.symbol("sigma")
            yield self.given(sigma, sigma, sympy.S.Zero, 1, [ONE])
            return
        (chain, count), alone = self.with_phases[0], len(self.with_phases) == 1
        if alone and isinstance(self.law, Erlang):
            yield from self._cycles(chain, int(count))
        elif self.queue and self.queue.batch:
            yield self._one_server_with_batches()
        elif alone and count == 1 and self.law:
            branch = renewal_branch(self.law.starts, self.law.subgenerator, self.law.exit_rates, _E)
            yield self.implied(branch.poles, W * branch.zeros, chain.size, vector=branch.vector)
        elif alone and count == 1 and chain.size <= _MOST_PHASES:
            vector = left_eigenvector(chain, _E, W, sympy.eye(chain.size)[0, :])
            yield self.implied(eigen_polynomial(chain, _E, W), sympy.S.Zero, chain.size, vector=vector)
        elif alone and chain.size == 2:
            yield from self._pairs(chain.matrix(W), int(count))
        else:
            yield from self._unseparated()

    def _cycles(self, chain: Chain, count: int) -> Iterator[RootClass]:
        """Yield the classes of identical Erlang servers (Adan et al. 1992, (12), (13)).

        Each server takes one of the branches y, omega y, omega**2 y, ..., where omega is a root of unity.
        Multiplying all branches by omega only permutes the roots, so one multiset of branches stands for all
        its rotations.
        """
        y, r = self.names.symbol("y"), chain.size
        branch, omega = cyclic_branch(chain, y), sympy.exp(2 * sympy.pi * sympy.I / r)
        ring = flint.fmpz_mpoly_ctx.get(("z", r + 1), "lex")
        unit, *marks = ring.gens()
        cyclotomic = sum(
            (c * unit**k for k, c in enumerate(flint.fmpz_poly.cyclotomic(r).coeffs())), 0 * unit
        )

        def number(powers: dict[int, int]) -> Expr:
            total = sympy.Add(*(int(c) * omega ** int(k) for k, c in powers.items()))
            return sympy.expand_complex(total) if r in (2, 3, 4, 6) else total

        kappa, root = self.names.symbol("kappa"), self.names.symbol("omega")
        general = partial(
            self.given, y, y**r, count * branch.eigenvalue.xreplace({y: kappa * y / count}), r, ()
        )
        words = f"the sums of {count} roots of unity of order {r}, up to a rotation of all"
        for taken in multisets(r, count):
            turns = [taken[j:] + taken[:j] for j in range(r)]
            if taken != max(turns):
                continue
            period = len(set(turns))
            rows = (sum(unit ** (-j * k % r) * mark for k, mark in enumerate(marks)) for j in range(r))
            product = prod((row**n for row, n in zip(rows, taken, strict=True)), start=unit**0) % cyclotomic
            entries: dict[tuple[int, ...], dict[int, int]] = {each: {} for each in multisets(r, count)}
            for (k, *each), c in product.terms():
                entries[tuple(map(int, each))][k] = c
            behind = {each: sum(k * n for k, n in enumerate(each)) for each in entries if entries[each]}
            # A multiset with a shorter period sees only a power of y, which is then the variable.
            vector = [
                number(powers) * y ** ((max(behind.values()) - behind.get(each, 0)) * period // r)
                for each, powers in entries.items()
            ]
            mean = (sum((n * unit**j for j, n in enumerate(taken)), 0 * unit) % cyclotomic).terms()
            turned = number({powers[0]: c for powers, c in mean}) / count
            eigenvalue = count * branch.eigenvalue.xreplace({y: turned * y})
            found = replace(self.given(y, y**period, eigenvalue, period, vector), principal=turned == 1)
            value = sympy.Add(*(n * (root if r > 2 else omega) ** j for j, n in enumerate(taken)))
            member = Member(general, kappa, value, words, (proofs.equation(root, omega),) if r > 2 else ())
            yield replace(found, member=member) if period == r else found

    def _pairs(self, M: Expr, count: int) -> Iterator[RootClass]:
        """Yield the classes of identical components with two states (Selen et al., (4.4)).

        Each component has the eigenvalue (trace + s)/2 or (trace - s)/2, where s is the root of the
        discriminant. A class is given by the ``excess`` of components with one sign over those with the
        other.
        """
        gap, discriminant = 2 * _E - count * M.trace(), (M[0, 0] - M[1, 1]) ** 2 + 4 * M[0, 1] * M[1, 0]
        kappa = self.names.symbol("kappa")
        general = partial(self.implied, gap**2, kappa**2 * discriminant, 2)
        words = f"the positive numbers among {count}, {count - 2}, ..."
        for excess in range(count, -1, -2):
            # The vector is (1 + beta z)**excess times a power of the product over both signs, as in (5.1).
            beta = (M[1, 1] - M[0, 0] + gap / excess) / (2 * M[1, 0]) if excess else ONE
            row = [comb(excess, m) * beta**m for m in range(excess + 1)]
            both, pairs = ((M[1, 1] - M[0, 0]) / M[1, 0], -M[0, 1] / M[1, 0]), (count - excess) // 2
            terms: list[list[Expr]] = [[] for _ in range(count + 1)]
            for none, one, two in multisets(3, pairs):
                ways = comb(pairs, none) * comb(one + two, one)
                for m, entry in enumerate(row):
                    terms[m + one + 2 * two].append(ways * both[0] ** one * both[1] ** two * entry)
            sides = (gap**2, excess**2 * discriminant) if excess else (gap, sympy.S.Zero)
            found = self.implied(*sides, 2 if excess else 1, vector=[sympy.Add(*each) for each in terms])
            yield (
                replace(found, member=Member(general, kappa, sympy.Integer(excess), words))
                if excess
                else found
            )

    def _unseparated(self) -> Iterator[RootClass]:
        """Yield a class for each factor of the determinant of all components with phases together."""
        matrix, field = _E * sympy.eye(self.level_process.width) - _phase_matrix(self.level_process), Field()
        try:
            if matrix.rows > _MOST_UNSEPARATED:
                raise TooLargeError
            polynomial = determinant(matrix, field).top
            factors = [(field.coefficients(f, _E), power) for f, power in field.factors(polynomial)[1]]
            polynomials = [([field.expanded(c.top) for c in f], power) for f, power in factors if len(f) > 1]
        except TooLargeError:
            raise TooLargeError(
                f"the equation for the roots, a determinant of order {matrix.rows}, is too long for a closed "
                f"form: give some symbols their values, or use solve"
            ) from None
        for coefficients, power in polynomials:
            if power > 1:
                raise Coincidence
            left = sympy.Add(*(sympy.factor_terms(c) * _E**k for k, c in enumerate(coefficients)))
            found = self.implied(left, sympy.S.Zero, len(coefficients) - 1, matrix=matrix)
            yield replace(found, serving=_serving(self.level_process)) if found.x is None else found


def _serving(level_process: LevelProcess) -> tuple[Expr, ...]:
    """Return minus the first column of the matrix M(W) of service alone, of which x is an eigenvalue."""
    first, column = level_process.configurations[0], []
    for each in level_process.configurations:
        column.append(sympy.S.Zero)
        for group, move, rate in level_process.enabled(each):
            if serves(level_process.groups[group][0]) and move.jump <= 0:
                entered = changed(each, group, move.source, move.target) == first
                column[-1] += rate * (int(each == first) - int(entered) * W**-move.jump)
    return tuple(column)


def _phase_matrix(level_process: LevelProcess) -> Expr:
    """Return the matrix M(W) of the components with phases, with a row for each configuration."""
    places = {each: k for k, each in enumerate(level_process.configurations)}
    matrix = sympy.zeros(level_process.width)
    for each, row in places.items():
        for group, move, rate in level_process.enabled(each):
            if group in level_process.visible:
                matrix[row, row] -= rate
                matrix[row, places[changed(each, group, move.source, move.target)]] += rate * W**-move.jump
    return matrix


def root_classes(equilibrium: Equilibrium) -> list[RootClass]:
    """Return the classes of roots of a model's product forms."""
    level_process = equilibrium.level_process
    if (count := level_process.width * level_process.reach) > MOST_PRODUCT_FORMS:
        raise TooLargeError(
            f"this model has {count:,} product forms, and a closed form is written for {MOST_PRODUCT_FORMS} "
            f"at most: solve gives the numbers, and derivation the general equations"
        )
    if any(chain.size == 2 and chain.matrix(W)[1, 0] == 0 and n > 1 for chain, n in level_process.groups):
        raise UnsupportedError("some components never leave a state: write the model without the other one")
    if not any(serves(chain) for chain, _ in level_process.groups):
        raise UnsupportedError("no component ever lowers the level, so there is no steady state")
    return list(_Separation(equilibrium).root_classes())
