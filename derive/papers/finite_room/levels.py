"""Any queue with a finite room: the levels where jobs wait, the ceiling, and the roots on both sides of 1."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from itertools import combinations_with_replacement, product

import numpy as np
import sympy
from flint import acb, acb_mat, acb_poly

from derive.balls import ball
from derive.global_precision import working_bits
from derive.papers.finite_room.examples import BITS, Known, for_each_precision, holds, small_room, solved
from derive.papers.finite_room.setting import Setting
from derive.papers.finite_room.short import AnyCapacity
from derive.papers.instances import moves_at_high_levels
from derive.papers.wording import own
from derive.processes.components import Chain
from derive.processes.queue import QueueProcess
from derive.processes.room import RoomProcess
from derive.proofs import cancelled, checked, equation, residual
from derive.steps import Evidence, Step
from derive.values import Expr

_SOURCE = "Hajek 1982"
_POINT = sympy.Rational(4, 7)


class _Example:
    """A queue's blocks in balls. With ``ample`` waiting places, every statement has levels to hold on."""

    def __init__(self, queue: QueueProcess) -> None:
        self.queue, self.m, self.b, self.c = queue, queue.width, queue.reach, queue.in_service
        self.degree = self.m * (self.b + 1) - 1
        self.ample = self.degree + 2 * self.b + self.m + 2
        self.blocks = {j: acb_mat(self.m, self.m) for j in range(-1, self.b + 1)}
        for source, target, rate, jump in moves_at_high_levels(queue):
            self.blocks[jump][source, target] += ball(rate)
            self.blocks[0][source, source] -= ball(rate)

    def matrix(self, w: acb) -> acb_mat:
        """Return A(w)."""
        return sum((block * w**-j for j, block in self.blocks.items()), acb_mat(self.m, self.m))

    @cached_property
    def polynomial(self) -> acb_poly:
        """The determinant of w**b A(w), from its values at the roots of unity."""
        count = self.degree + 2
        points = [acb(2 * k) / count for k in range(count)]
        values = [(self.matrix(w := x.exp_pi_i()) * w**self.b).det() for x in points]
        return acb_poly(
            [
                sum(v * (-x * d).exp_pi_i() for v, x in zip(values, points, strict=True)) / count
                for d in range(count)
            ]
        )


def _eigenvalues(chain: Chain) -> list[complex]:
    return list(np.linalg.eigvals(np.array(chain.matrix(_POINT).tolist(), float)))


def steps(s: Setting) -> Iterator[Step]:
    """Yield the steps for a room whose levels have several states, or whose jobs come in batches."""
    letters, p, n, c, K = s.letters, s.p, s.n, s.c, s.K
    i, j, k, back, d = map(letters.index, "ijkld")
    m, b = (letters.symbol(name, integer=True, positive=True) for name in "mb")
    A, y, x, chi, steady = map(letters.indexed, ("A", "y", "x", "chi", "pi"))
    w, determinant = letters.symbol("w"), letters.function("Delta")
    states, jumps, degree = (i, 1, m), (j, -1, b), m * (b + 1) - 1

    small = cache(lambda: small_room(s.process))

    @for_each_precision
    def of_phases() -> list[tuple[_Example, Known]]:
        """Return each example with the letters that do not depend on the capacity."""
        found: list[tuple[_Example, Known]] = []
        for example in map(_Example, small().queues):
            queue, span = example.queue, range(example.m)
            known = {m: acb(example.m), b: acb(example.b), c: acb(example.c)}
            known |= {s.rho: ball(queue.load), s.rate: ball(queue.arrival_rate), w: ball(_POINT)}
            known[determinant(w)] = (example.matrix(known[w]) * known[w] ** example.b).det()
            for jump, block in example.blocks.items():
                known |= {A[jump, row + 1, column + 1]: block[row, column] for row in span for column in span}
            quotient = np.cumsum(example.polynomial.coeffs()[:0:-1])[::-1]  # by w - 1
            known |= {chi[place]: value for place, value in enumerate(quotient)}
            system = example.matrix(acb(1))
            for row in span:
                system[row, 0] = 1
            inverse = system.inv()
            known |= {steady[place + 1]: inverse[0, place] for place in span}
            found.append((example, known))
        return found

    @cache
    def of_room(example: _Example, places: int) -> Known:
        """Return the other letters."""
        room = solved(RoomProcess(example.queue, example.c + places))
        waiting = (chance * max(jobs - example.c, 0) for jobs, chance in room.count("number").items())
        known = {K: acb(example.c + places), s.loss: room.prob_loss, s.queue_length: sum(waiting, acb(0))}
        known[s.wait] = room.time("wait").moment(1)
        for level, (place, state) in product(range(places + 1), enumerate(example.queue.configurations, 1)):
            known[p[example.c + level, place]] = room.weights.get((level, state), room.zero) / room.total
        return known

    def on_levels(
        claimed: Callable[[_Example, int], range], each_state: bool = True
    ) -> Callable[[Expr], Evidence]:
        """Return the check at both ends of the ``claimed`` range of n - c, given the waiting places.

        The room is the model's own if that is small and has such a level.
        """

        def run(statement: Expr) -> Evidence:
            with working_bits(BITS):
                first = of_phases()[0][0]
            sizes = [small().places] if s.process.places.is_Integer else [0, first.b, first.ample]
            rooms = [x for x in sizes if x is not None and claimed(first, x)] or [first.ample]

            def cases() -> Iterator[Known]:
                for (example, known), places in product(of_phases(), rooms):
                    levels, letters = claimed(example, places), {**known, **of_room(example, places)}
                    for level, state in product(
                        {levels[0], levels[-1]}, range(example.m if each_state else 1)
                    ):
                        yield {**letters, n: acb(example.c + level), k: acb(state + 1)}

            return holds(statement, cases, small().where(rooms))

        return run

    def in_rooms(fewest: Callable[[_Example], int], each_state: bool = False) -> Callable[[Expr], Evidence]:
        """Return the check of a statement without n, which is claimed from so many places on."""
        return on_levels(lambda e, places: range(places >= fewest(e)), each_state)

    clear = s.queue.servers + s.queue.reach  # the first level that no batch reaches from an idle server
    spare, general = s.process.capacity - clear, AnyCapacity(s, small)

    if spare.is_nonpositive:
        balance, balanced = general.balance, general.check(below_top=True, each_state=True)
        reason = "The flows balance in each state k of each level n < K."
    else:
        balance = equation(sympy.Sum(p[n - j, i] * A[j, i, k], states, jumps), 0)
        balanced = on_levels(lambda e, places: range(e.b, places))
        reason = "With no server idle, the flows balance in each state k of the phases, for "
        reason += f"{own(clear)} <= n < K."
    yield Step("balance_equations", balance, reason, _SOURCE, balanced)

    if spare.is_nonnegative:
        ceiling = equation(sympy.Sum(p[K - back, i] * A[j, i, k], states, (back, 0, j), (j, 0, b)), 0)
        at_the_top = in_rooms(lambda e: e.b, each_state=True)
    else:
        ceiling, at_the_top = general.ceiling, general.check(below_top=False, each_state=True)
    yield Step(
        "ceiling",
        ceiling,
        "As many jobs enter as fit, so every jump that would pass the capacity K ends there. This equation, "
        "for each state k, is the one that the capacity changes.",
        _SOURCE,
        at_the_top,
    )

    def substituted(statement: Expr) -> Evidence:
        ansatz = residual(balance).xreplace({**general.none_idle, p[n - j, i]: y[i] * w**-j})
        return cancelled(
            [residual(statement) - ansatz], "the product form was put into the balance equations"
        )

    yield Step(
        "product_form",
        equation(sympy.Sum(y[i] * w**-j * A[j, i, k], states, jumps), 0),
        "With no server idle, the product form y_i w^n meets the balance equations just when this holds for "
        "each state k. As n is bounded, w may lie inside the unit disc or outside it.",
        _SOURCE,
        substituted,
        ["balance_equations"],
    )

    @working_bits(BITS)
    def separates(statement: Expr) -> Evidence:
        example = of_phases()[0][0]
        groups = [(_eigenvalues(chain), int(count)) for chain, count in example.queue.groups]
        choices = product(*(combinations_with_replacement(*group) for group in groups))
        known = (
            {c: acb(example.c), **{x[place]: acb(v) for place, v in enumerate(sum(choice, ()))}}
            for choice in choices
        )
        found = math.prod((ball(residual(statement), each) for each in known), start=acb(1))
        return checked(
            [abs(complex(found / example.matrix(ball(_POINT)).det()) - 1) < 1e-7],
            f"the product over all choices of eigenvalues is the determinant of A(w), at w = {_POINT}, "
            f"{small().which}",
        )

    yield Step(
        "characteristic_equation",
        equation(x[0] + sympy.Sum(x[i], (i, 1, c)), 0),
        "The arrivals and the busy servers move independently. So w is a root if one eigenvalue of each of "
        "them can be chosen that sum to 0. This is the equation of the unlimited queue, with all of its "
        "roots.",
        "Adan, van de Waarsenburg and Wessels 1992",
        separates,
        ["product_form"],
    )
    yield Step(
        "drift",
        equation(sympy.Sum(j * steady[i] * A[j, i, k], states, (k, 1, m), jumps), s.rate * (1 - 1 / s.rho)),
        "The root 1 has the steady state of the phases as its vector, and its term carries this net flow "
        "from each level to the next. At load 1 the flow vanishes, and the root is double.",
        _SOURCE,
        lambda statement: holds(statement, lambda: (known for _, known in of_phases()), small().where()),
    )
    if spare.is_negative:
        crossing, crossed = general.crossing, general.check(below_top=True, each_state=False)
        cuts = "n < K"
    else:
        crossing = equation(
            sympy.Sum(p[n + 1, i] * A[-1, i, k], states, (k, 1, m)),
            sympy.Sum(p[n - back, i] * A[j, i, k], states, (k, 1, m), (back, 0, j - 1), (j, 1, b)),
        )
        crossed = on_levels(lambda e, places: range(e.b - 1, places), each_state=False)
        cuts = f"{own(clear - 1)} <= n < K"
    yield Step(
        "level_crossing",
        crossing,
        f"No net flow passes between two levels. This equation says so for {cuts}. So the root 1 has no "
        "weight, and at load 1 there is no term that is linear in n.",
        _SOURCE,
        crossed,
    )
    yield Step(
        "steady_state",
        sympy.Tuple(
            equation(determinant(w), (w - 1) * sympy.Sum(chi[d] * w**d, (d, 0, degree))),
            equation(sympy.Sum(chi[d] * p[n + d, k], (d, 0, degree)), 0),
        ),
        "Take the root 1 out of the determinant. The rest is the characteristic polynomial of a recurrence "
        "for the probabilities, for each state k and each n >= c for which its levels lie within the "
        "capacity; a small capacity leaves no such n. So they are sums of terms in w^n over the other roots, "
        "times polynomials in n at repeated roots. Roots at 0 and at infinity touch only the levels next to "
        "an end. The weights solve the equations at both ends together.",
        _SOURCE,
        on_levels(lambda e, places: range(places - e.degree + 1)),
        ["characteristic_equation", "drift", "level_crossing"],
    )
    if s.queue.reach == 1 or (spare + 1).is_nonnegative:
        lost = (j - back) * p[K - back, i] * A[j, i, k]
        loss = equation(s.loss, sympy.Sum(lost, states, (k, 1, m), (back, 0, j - 1), (j, 1, b)) / s.rate)
        counted = in_rooms(lambda e: e.b - 1)
    else:
        loss, counted = general.loss, general.check(below_top=False, each_state=False)
    yield Step("prob_loss", loss, "Jobs that find no free place are lost.", _SOURCE, counted, ["ceiling"])
    yield Step(
        "mean_wait",
        sympy.Tuple(
            equation(s.queue_length, sympy.Sum((j - c) * p[j, i], states, (j, c, K))),
            equation(s.wait, s.queue_length / (s.rate * (1 - s.loss))),
        ),
        "The mean number of jobs that wait gives the mean wait by Little's law, with the rate of the jobs "
        "that are admitted.",
        "Little 1961",
        in_rooms(lambda _: 0),
        ["prob_loss"],
    )
