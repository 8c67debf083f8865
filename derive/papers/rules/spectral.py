"""The stability condition, the characteristic equation and its roots, for rules that repeat."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from math import prod

import flint
import sympy

from derive import proofs
from derive.balls import ball
from derive.closed_forms.equilibrium import ONE, W
from derive.closed_forms.factors import Factor
from derive.closed_forms.field import CONSTANT, Element, Field, eliminate, solve
from derive.closed_forms.rules.levels import LevelLaw
from derive.closed_forms.rules.stable import StableRegion
from derive.closed_forms.tidy import Tidier
from derive.errors import listed
from derive.global_precision import working_bits
from derive.papers.rules.balance import Balance, step
from derive.processes.ruled import named
from derive.statements import substituted
from derive.steps import Evidence, Step
from derive.values import Expr

_BITS = 400
_NO_CROSSING = (
    "on the unit circle the matrix is diagonally dominant, so no root crosses it while the chain is stable; "
    "the stable region is connected, and at one point the roots were enclosed in balls"
)


class Spectral:
    """The steps that rest on the repeating equations alone."""

    def __init__(self, balance: Balance, law: LevelLaw, region: StableRegion) -> None:
        self.balance, self.law, self.region = balance, law, region
        self.w, self._v = balance.names.symbol("w"), balance.names.base("v")
        self._families = law.solution.roots.families
        roots = [root for family in self._families for root in family.roots]
        self.letters = {root: balance.names.base("w")[j] for j, root in enumerate(roots, 1)}
        """The letter for each root."""

    def steps(self) -> Iterator[Step]:
        """Yield the steps. A finite chain has none."""
        if self.law.phases:
            yield from (self._stability(), self._separation(), self._characteristic_equation())
            yield from [self._roots()] if self.letters else []

    def _high_moves(self, phase: int) -> Iterator[tuple[int | None, int, Expr]]:
        """Yield the new phase, the jump and the rate of each rule. A jump to a fixed level has no phase."""
        balance, phases = self.balance, self.law.phases
        for level, target, rate in balance.effects[balance.last, phases[phase]]:
            by = level - balance.n
            yield (phases.index(target), int(by), rate) if by.is_Integer else (None, 0, rate)

    def _load(self, members: list[int], field: Field) -> Element:
        """Return the mean speed of the level upwards over that downwards, in a closed class of phases."""
        rows: dict[int, dict[object, Element]] = {phase: {} for phase in members}
        moves = [(source, *move) for source in members for move in self._high_moves(source)]
        for source, target, _, rate in moves:
            assert target is not None
            for row, flow in ((rows[source], -rate), (rows[target], rate)):
                row[source] = field(flow) + row.get(source, 0)
        rows[members[0]] = {members[0]: field(ONE), CONSTANT: field(-ONE)}
        weights, zero = solve(rows.values(), members, field), field(sympy.S.Zero)
        up, down = (
            sum((weights[s] * field(rate * abs(by)) for s, _, by, rate in moves if by * way > 0), zero)
            for way in (1, -1)
        )
        return up / down

    def _stability(self) -> Step:
        rules, phases, n = self.balance.rules, self.law.phases, self.balance.n
        closed = [
            members
            for members in self.law.spectrum.classes
            if all(target in members for phase in members for target, _, _ in self._high_moves(phase))
        ]
        if not closed:
            return self._stable_by_resets()
        tidy = Tidier(Field(), self.law.solution.roots.samples)
        loads = [self._load(members, tidy.field) for members in closed]
        where = ""
        if len(phases) > 1:
            firsts = listed([f"({named(rules.others, phases[x[0]])})" for x in closed])
            where = f"At high levels the other variables end up in the closed class of {firsts}. "
        reason = (
            f"{where}The chain has a steady state just when {n} then falls faster than it rises, on average "
            "(Neuts 1981). On the left is its speed upwards over its speed downwards."
        )

        def proof(given: list[Expr]) -> Evidence:
            facts = (
                isinstance(x, sympy.Lt) and bool(x.rhs.is_positive) and not tidy.field(x.lhs / x.rhs) - load
                for x, load in zip(given, loads, strict=True)
            )
            return proofs.established(facts, "the mean speeds, from the exact steady state of the phases")

        return step("stability", [proofs.less(tidy.element(x), 1) for x in loads], reason, proof)

    def _stable_by_resets(self) -> Step:
        moves = (move for phase in range(len(self.law.phases)) for move in self._high_moves(phase))
        rates = dict.fromkeys(rate for target, _, rate in moves if target is None)
        shown = [sympy.Gt(rate, 0, evaluate=False) for rate in rates]
        reason = (
            "From every high state, some rules lead on to a jump to a fixed level, in a time that does not "
            "depend on the level. So the chain has a steady state whenever those jumps have positive rates."
        )
        what = "these are the rates of those jumps, and every closed class of phases has one"
        return step("stability", shown, reason, lambda given: proofs.established([given == shown], what))

    def _separated(self) -> list[Expr]:
        """Return the repeating equations at p = v w**n, divided by w**n."""
        balance, found = self.balance, []
        for equation in balance.runs[-1].equations.values():
            table = {}
            for chance in (x for x in equation.atoms(sympy.Indexed) if x.base == balance.p):
                phase = balance.rules.phase(chance.indices)
                table[chance] = self._entry(phase) * self.w ** (
                    chance.indices[balance.rules.axis] - balance.n
                )
            found.append(substituted(equation, table))
        return found

    def _entry(self, phase: tuple[int, ...]) -> Expr:
        return self._v[phase] if phase else self._v.label

    def _separation(self) -> Step:
        n, shown = self.balance.n, self._separated()
        entry = f"{self._v}, which may depend on the other variables," if self.law.phases[0] else self._v
        reason = (
            f"At high levels, try a probability that is a constant {entry} times {self.w}^{n}. The balance "
            "equations then say:"
        )

        def proof(given: list[Expr]) -> Evidence:
            residuals = (proofs.residual(x) - proofs.residual(y) for x, y in zip(given, shown, strict=True))
            return proofs.cancelled(residuals, "put into the balance equations, and divided by the power")

        return step("separation", shown, reason, proof, ["balance_equations"])

    def _characteristic_equation(self) -> Step:
        field, spectrum = self.law.field, self.law.spectrum
        factors = (Factor(field.coefficients(f, W), 0).polynomial(self.w) ** m for f, m in spectrum.factors)
        reason = f"There is a solution with {self.w} and {self._v} not 0 just when the determinant vanishes."
        if len(spectrum.classes) > 1:
            reason += f" It is a product over the {len(spectrum.classes)} communicating classes of phases."

        def proof(given: list[Expr]) -> Evidence:
            own, entries = Field(), list(map(self._entry, self.law.phases))
            rows = [{v: own(proofs.residual(x).diff(v)) for v in entries} for x in self._separated()]
            determinant = prod((lead for lead, _ in eliminate(rows, entries)[0]), start=own(ONE))
            ratio = own(proofs.residual(given[0])) / determinant
            facts = (sum(map(bool, own.coefficients(x, self.w))) == 1 for x in (ratio.top, ratio.bottom))
            return proofs.established(
                facts, f"it is the determinant, times a constant and a power of {self.w}"
            )

        shown = proofs.equation(sympy.Mul(*factors), 0)
        return step("characteristic_equation", [shown], reason, proof, ["separation"])

    def _roots(self) -> Step:
        radicals, shown = self.law.solution.roots.radicals, []
        members = [(family.factor, root) for family in self._families for root in family.roots]
        for factor, root in members:
            letter = self.letters[root]
            sides = (
                (factor.polynomial(letter), 0) if factor.degree > 2 else (letter, radicals.get(root, root))
            )
            shown += [proofs.equation(*sides), proofs.in_unit_disc(letter)]
        count = "is one such root" if len(members) == 1 else f"are {len(members)} different such roots"
        reason = (
            f"The probabilities have a finite sum, so only roots inside the unit circle count. There {count}."
        )

        def proof(given: list[Expr]) -> Evidence:
            facts = [given[1::2] == shown[1::2], self._counts_hold()]
            values = [self._value(x, *member) for x, member in zip(given[::2], members, strict=True)]
            facts.append(None not in values and len(set(values)) == len(values))
            if not self.region.symbols:
                return proofs.established(facts, "the roots of each factor were enclosed in balls")
            if self.region.is_connected:
                return proofs.established(facts, _NO_CROSSING)
            where = f"the roots were enclosed at one stable point, and counted at {len(self.region.points)}"
            return proofs.checked(facts, where)

        return step("roots", shown, reason, proof, ["stability", "characteristic_equation"])

    def _value(self, given: Expr, factor: Factor, root: Expr) -> Expr | None:
        """Return what an equation says that a root is, or None unless that is a root inside the circle."""
        letter, field = self.letters[root], Field(adjoins=True)
        if factor.degree > 2:
            ratio = field(proofs.residual(given) / factor.polynomial(letter))
            is_multiple = all(len(field.coefficients(x, letter)) == 1 for x in (ratio.top, ratio.bottom))
            return letter if is_multiple else None
        value = proofs.defined(given, letter)
        with working_bits(_BITS):
            if field(factor.polynomial(value)) or not abs(ball(value.xreplace(self.region.points[0]))) < 1:
                return None
        return sympy.Tuple(field.expanded((x := field(value)).top), field.expanded(x.bottom))

    def _counts_hold(self) -> bool:
        """Say whether balls show, at one point, that each factor has the roots inside that are listed."""
        field, point = self.law.field, self.region.points[0]
        counts = {family.factor.polynomial(self.w): family.factor.inside for family in self._families}
        for polynomial, _ in self.law.spectrum.factors:
            factor = Factor(field.coefficients(polynomial, W), 0)
            written = [field.expanded(c.top) for c in factor.coefficients]
            inside = counts.get(factor.polynomial(self.w), 0)
            if all(c.is_Integer for c in written) and not inside:
                whole = flint.fmpz_poly([int(c) for c in written])
                if whole.is_cyclotomic() or (-whole).is_cyclotomic():
                    continue
            sizes = []
            with working_bits(_BITS), suppress(ValueError):  # the roots may not be told apart
                balls = flint.acb_poly([ball(c.xreplace(point)) for c in written]).roots(
                    tol=2.0**-100, maxprec=8 * _BITS
                )
                sizes = [abs(z) for z in balls]
            if (sum(x < 1 for x in sizes), sum(x > 1 for x in sizes)) != (inside, factor.degree - inside):
                return False
        return True
