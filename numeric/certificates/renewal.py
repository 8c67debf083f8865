"""The steady state of a queue with renewal arrivals, from product forms that are proved to exist.

Just after an arrival, level c + n holds the real part of ``sum(C w**n vector)``. Each term balances the
levels above c. Below c the law is written in binomial moments: b_n counts the sets of n busy servers in each
configuration. An interarrival time multiplies them by psi(-S_n), and adds what drains from level c. With p
the law that an arrival finds below c, and U the start of a job, the equations are

    b_n(p) = b_n(p U below c) psi(-S_n) + sum(C drained_n)    for 0 < n < c,
    p_(c-1) U = sum(C vector).

That for n = 0 is the sum of the last ones, so b_0(p) = 1 takes its place until all is normalised.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from itertools import accumulate, pairwise
from math import comb, prod

from flint import acb, acb_mat, arb, arb_mat, fmpq

from derive.laws.phase_type import PhaseLaw
from derive.laws.reduction import require_own_phases
from derive.processes import configurations
from derive.processes.queue import QueueProcess
from numeric.certificates.gaps import Gaps, GeneralGaps, PhaseGaps, Phases
from numeric.certificates.laws import Exponential, ExponentialTime, Geometric, GeometricCount, Powers
from numeric.certificates.matrices import (
    Matrix,
    Unproved,
    filled,
    identity,
    inverse,
    joined,
    ones,
    real,
    scalar,
    solve_row,
    total,
)
from numeric.certificates.product_forms import Hint, certified
from numeric.certificates.steady_state import Announce, ProvedState


class Servers:
    """The matrices S_n, D_n and U_n of ``derive.processes.configurations``, and binomial moments."""

    def __init__(self, groups: Sequence[tuple[PhaseLaw, int]], ranks: tuple[int, ...]) -> None:
        self.shape, self._rules = configurations.shape_of(groups), configurations.rules(groups, ranks)
        self.groups = [(Phases(law), count) for law, count in groups]
        self.sizes = configurations.level_sizes(self.shape)
        self.count = len(self.sizes) - 1
        self._subsets = {busy: self._without_one(busy) for busy in range(1, self.count + 1)}

    def block(self, busy: int, change: int) -> arb_mat:
        """Return the transitions that change the number of busy servers by -1, 0 or 1."""
        entries = []
        for rule, value in self._rules.items():
            if rule.change == change or (change == 0 and rule.change < 0):
                for row, column, times in configurations.transitions(self.shape, rule, busy):
                    rate = real(value) * fmpq(times.numerator, times.denominator)
                    if rule.change == change:
                        entries.append((row, column, rate))
                    if change == 0:
                        entries.append((row, row, -rate))
        return filled(self.sizes[busy], self.sizes[busy + change], entries)

    def _without_one(self, busy: int) -> arb_mat:
        """Return the number of ways to get each configuration from a larger one by leaving out a server."""
        places = configurations.places(self.shape, busy - 1)
        entries = (
            (row, places[(*counts[:j], n - 1, *counts[j + 1 :])], n)
            for row, counts in enumerate(configurations.configurations(self.shape, busy))
            for j, n in enumerate(counts)
            if n
        )
        return filled(self.sizes[busy], self.sizes[busy - 1], entries)

    def moments(self, rows: Matrix, busy: int) -> list[Matrix]:
        """Return the binomial moments of the orders 0 to ``busy``, of rows over that level."""
        found = [rows]
        for left_out in range(1, busy + 1):
            found.append(found[-1] * self._subsets[busy - left_out + 1] / left_out)
        return found[::-1]

    def spectrum(self, busy: int) -> list[acb]:
        """Return the zeros of a polynomial that vanishes at -S_n.

        Where n_i servers take an eigenvalue of multiplicity m_i, Jordan blocks have an order of at most
        1 + sum(n_i (m_i - 1)).
        """
        rates = [rate for law, _ in self.groups for rate in law.decay_rates]
        shape = tuple((len(law.decay_rates), count) for law, count in self.groups)
        zeros = []
        for counts in configurations.configurations(shape, busy):
            taken = list(zip(counts, rates, strict=True))
            length = 1 + sum(n * (times - 1) for n, (_, times) in taken)
            zeros += [sum(n * rate for n, (rate, _) in taken)] * length
        return zeros


class RenewalState(ProvedState):
    """The steady state of GI/PH/c. ``groups`` has its service laws, without redundant phases."""

    def __init__(
        self,
        process: QueueProcess,
        groups: Sequence[tuple[PhaseLaw, int]],
        hints: Sequence[Hint],
        announce: Announce,
    ) -> None:
        self._process, self._laws, self._announce = process, [law for law, _ in groups], announce
        self._servers = servers = Servers(groups, process.ranks)
        gaps = process.gap_law
        self._gaps = PhaseGaps(Phases(gaps)) if isinstance(gaps, PhaseLaw) else GeneralGaps(gaps)
        self.arrival_rate = real(process.arrival_rate)
        if sum(1 + hint.paired for hint in hints) != servers.sizes[-1]:
            raise Unproved("there is not one starting value for each configuration")
        announce("the roots")
        self._forms = [certified(hint, self._gaps, servers.groups) for hint in hints]
        weights, found, left = self._one_server() if servers.count == 1 else self._several_servers()
        mass = 1 + total((C * f.w / (1 - f.w)).real for C, f in zip(weights, self._forms, strict=True))
        self._weights = [C / mass for C in weights]
        self._found = [moment / mass for moment in found]
        """The binomial moments of the law that an arrival finds below level c."""
        self._left = [moment / mass for moment in left]
        """The same for the law that it leaves below level c."""

    @cached_property
    def _vectors(self) -> acb_mat:
        return acb_mat([form.vector for form in self._forms])

    @cached_property
    def _completions(self) -> acb_mat:
        return self._vectors * self._servers.block(self._servers.count, -1)

    @cached_property
    def _leaving(self) -> list[acb_mat]:
        """The binomial moments of the flow from level c down, for each product form."""
        return self._servers.moments(self._completions, self._servers.count - 1)

    def _one_server(self) -> tuple[list[acb], list[arb_mat], list[arb_mat]]:
        """The server's row is a polynomial in z with the leading coefficient beta = U_0.

        So beta is the divided difference of the row over as many different roots as there are phases. The
        balls are made symmetric about the real axis, so that each weight's ball holds the conjugate of its
        partner's too.
        """
        law, forms = self._servers.groups[0][0], self._forms
        own = [z if form.paired else z.union(z.conjugate()) for form in forms for _, _, z in form.points]
        points = own + [z.conjugate() for z, form in zip(own, forms, strict=True) if form.paired]
        mass = law.row_times(dict.fromkeys(range(law.size), 1))
        weights = [
            (1 + forms[j].paired) * mass(z) / prod(z - y for y in points[:j] + points[j + 1 :])
            for j, z in enumerate(own)
        ]
        if not all(weight.is_finite() for weight in weights):
            raise Unproved("two roots cannot be told apart")
        return weights, [identity(1)], [arb_mat(1, 1)]

    def _several_servers(self) -> tuple[list[acb], list[arb_mat], list[arb_mat]]:
        """Return the C, and the moments below level c before and after an arrival."""
        parts, found, left = self._like_servers() if len(self._laws) == 1 else self._any_servers()
        imaginary = iter(parts[len(self._forms) :])
        weights = [acb(parts[j], next(imaginary) if form.paired else 0) for j, form in enumerate(self._forms)]
        return weights, found, left

    def _real(self, rows: acb_mat) -> arb_mat:
        """Given a row for each product form, return the rows that the parts of the weights C multiply."""
        paired = [row for row, form in zip((-rows.imag).tolist(), self._forms, strict=True) if form.paired]
        return arb_mat([*rows.real.tolist(), *paired])

    def _over_a_gap(self, gaps: Gaps, values: Sequence[acb], n: int) -> tuple[arb_mat, acb_mat]:
        """Return psi(-S_n), and what each product form adds to b_n. ``values`` holds psi at the roots."""
        self._announce(f"the states with {n} of {self._servers.count} servers busy")
        roots = [(form.x, value) for form, value in zip(self._forms, values, strict=True)]
        spectrum = partial(self._servers.spectrum, n)
        K, differences = gaps.at_matrix(-self._servers.block(n, 0), spectrum, roots, self._leaving[n])
        return K, -differences

    def _order(self, n: int) -> tuple[arb_mat, arb_mat]:
        K, drained = self._over_a_gap(self._gaps, [form.w for form in self._forms], n)
        return K, self._real(drained)

    def _like_servers(self) -> tuple[list[arb], list[arb_mat], list[arb_mat]]:
        """Return the real parts of the C, then the imaginary parts of the paired ones; and the moments.

        An arrival adds b_(n-1) U to b_n, less what it lifts to level c. So the orders follow one by one, each
        as a linear function of the row (parts of the C, 1).
        """
        servers, c = self._servers, self._servers.count
        size = servers.sizes[c]

        def linear(rows: arb_mat) -> arb_mat:
            return joined([size, 1], [rows.ncols()], {(0, 0): rows})

        lifted = servers.moments(linear(self._real(self._vectors)), c)
        found, added = [filled(size + 1, 1, [(size, 0, 1)])], [-lifted[0]]
        for n in range(1, c):
            K, drained = self._order(n)
            added.append(found[-1] * servers.block(n - 1, 1) - lifted[n])
            found.append((added[-1] * K + linear(drained)) * inverse(identity(servers.sizes[n]) - K))
        *system, constant = (lifted[c] - found[-1] * servers.block(c - 1, 1)).tolist()
        self._announce("the weights")
        unknowns = solve_row(arb_mat(system), -arb_mat([constant]), "precond").entries()
        row = arb_mat([[*unknowns, 1]])
        return (
            unknowns,
            [row * b for b in found],
            [row * b + row * a for b, a in zip(found, added, strict=True)],
        )

    def _any_servers(self) -> tuple[list[arb], list[arb_mat], list[arb_mat]]:
        """The choice among unlike idle servers ties the orders together, so p and the C are found at once."""
        servers, c, sizes = self._servers, self._servers.count, self._servers.sizes
        before = [servers.moments(identity(sizes[m]), m) for m in range(c)]
        after = [servers.moments(servers.block(m, 1), m + 1) for m in range(c - 1)]
        blocks = {(m, n): before[m][n] for m in range(c) for n in range(m + 1)}
        for n in range(1, c):
            K, drained = self._order(n)
            blocks[c, n] = -drained
            for m in range(n - 1, c - 1):
                blocks[m, n] = blocks.get((m, n), arb_mat(sizes[m], sizes[n])) - after[m][n] * K
        blocks[c - 1, c], blocks[c, c] = servers.block(c - 1, 1), -self._real(self._vectors)
        self._announce("the weights")
        entries = solve_row(
            joined(sizes, sizes, blocks), filled(1, sum(sizes), [(0, 0, 1)]), "precond"
        ).entries()
        p = [arb_mat([entries[a:b]]) for a, b in pairwise(accumulate(sizes, initial=0))]

        def moments(maps: list[list[arb_mat]]) -> list[arb_mat]:
            return [
                sum((p[m] * own[n] for m, own in enumerate(maps) if n < len(own)), arb_mat(1, sizes[n]))
                for n in range(c)
            ]

        return p[c].entries(), moments(before), moments(after)

    # The laws.

    def _combined(self, factors: Sequence[acb | int], rows: acb_mat) -> arb_mat:
        """Return the real part of the sum of ``C * factor * row`` over the product forms."""
        return (acb_mat([[C * factor for C, factor in zip(self._weights, factors, strict=True)]]) * rows).real

    @cached_property
    def _time_factors(self) -> list[acb]:
        """The arrival rate times the mean integral of exp(-x t) over an interarrival time."""
        return [self.arrival_rate * (1 - form.w) / form.x for form in self._forms]

    @cached_property
    def _over_time(self) -> list[arb_mat]:
        """The binomial moments of the time-average law below level c, from the balance of their flows."""
        saturated = total((C / form.x).real for C, form in zip(self._weights, self._forms, strict=True))
        moments = [arb_mat([[1 - self.arrival_rate * saturated]])]
        for n in range(1, self._servers.count):
            arriving = (self._left[n] - self._found[n]) * self.arrival_rate
            entering = arriving + self._combined(self._time_factors, self._leaving[n])
            moments.append(solve_row(-self._servers.block(n, 0), entering))
        return moments

    def _count(self, moments: list[arb_mat], factors: Sequence[acb]) -> GeometricCount:
        """Return a law of the number of jobs. Inclusion and exclusion undoes the binomial moments."""
        c, sums = self._servers.count, [scalar(moment * ones(moment.ncols())) for moment in moments]
        head = {m: total((-1) ** (n - m) * comb(n, m) * sums[n] for n in range(m, c)) for m in range(c)}
        tails = [
            Geometric(Powers(acb_mat([[C * factor]]), acb_mat([[form.w]])), ones(1), c)
            for C, factor, form in zip(self._weights, factors, self._forms, strict=True)
        ]
        return GeometricCount(head, tails)

    @cached_property
    def number(self) -> GeometricCount:  # type: ignore[override]
        return self._count(self._over_time, self._time_factors)

    @cached_property
    def number_at_arrival(self) -> GeometricCount:
        return self._count(self._found, [form.w for form in self._forms])

    @cached_property
    def wait(self) -> ExponentialTime:  # type: ignore[override]
        terms = zip(self._weights, self._forms, strict=True)
        return ExponentialTime([_decaying(C * form.w / (1 - form.w), form.x) for C, form in terms])

    @cached_property
    def sojourn(self) -> ExponentialTime:
        """A job keeps the server that it gets. Its first phase is what its start adds to the moment b_1."""
        servers, c = self._servers, self._servers.count
        phases, size = servers.block(1, 0), servers.sizes[1]
        at_once = self._combined([1] * len(self._forms), servers.moments(self._vectors, c)[1])
        starts = servers.moments(self._completions * servers.block(c - 1, 1), c)[1]
        if c > 1:
            at_once, starts = at_once + self._left[1] - self._found[1], starts - self._leaving[1]
        terms = []
        for C, form, start in zip(self._weights, self._forms, starts.tolist(), strict=True):
            waiting, starting = C * form.w / (1 - form.w), acb_mat([start]) * (C * form.w)
            try:
                served = solve_row(phases + identity(size) * form.x, starting)
                terms.append(_decaying(waiting - sum(served.entries()), form.x))
                at_once += served.real
            except Unproved:  # the wait may have the rate of a phase, so the two stay in one matrix
                blocks = {(0, 0): acb_mat([[-form.x]]), (0, 1): starting, (1, 1): phases}
                column = acb_mat([[waiting], *[[1]] * size])
                terms.append(
                    Exponential(
                        filled(1, size + 1, [(0, 0, 1)]), joined([1, size], [1, size], blocks), column
                    )
                )
        return ExponentialTime([*terms, Exponential(at_once, phases, ones(size))], has_atom=False)

    @property
    def number_at_departure(self) -> GeometricCount:
        return self.number_at_arrival

    @property
    def first_wait(self) -> ExponentialTime:
        return self.wait

    def probability(self, state: object) -> arb:
        for (given, _), solved in zip(self._process.services, self._laws, strict=True):
            require_own_phases(given, solved)
        (jobs, phase, busy), servers = self._process.read_state(state), self._servers
        c, place = servers.count, configurations.places(servers.shape, sum(busy))[busy]
        factors, moments = self._time_factors, dict(enumerate(self._over_time))
        if phase is not None:
            factors, moments = self._in_phase(phase, jobs)
        if jobs >= c:
            later = [factor * form.w ** (jobs - c) for factor, form in zip(factors, self._forms, strict=True)]
            return self._combined(later, self._vectors)[0, place]
        return total(
            (-1) ** (n - jobs) * servers.moments(moments[n], n)[jobs][0, place] for n in range(jobs, c)
        )

    def _in_phase(self, phase: int, lowest: int) -> tuple[list[acb], dict[int, arb_mat]]:
        """Return ``_time_factors``, and ``_over_time`` from an order up, for one arrival phase."""
        assert isinstance(self._gaps, PhaseGaps)
        time = self._gaps.in_phase(phase)
        values, moments = [time.value_and_slope(form.x)[0] for form in self._forms], {}
        for n in range(lowest, self._servers.count):
            K, drained = self._over_a_gap(time, values, n)
            moments[n] = (self._left[n] * K + self._combined([1] * len(values), drained)) * self.arrival_rate
        return [self.arrival_rate * value for value in values], moments


def _decaying(weight: acb, rate: acb) -> Exponential:
    return Exponential(acb_mat([[weight]]), acb_mat([[-rate]]), ones(1))
