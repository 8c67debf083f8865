"""Small queues on which the equations of GI/PH/c are checked.

Phase-type gaps are one case of general ones, and their queue is a Markov chain. The statements are
tried on such chains, and use nothing of the gaps but the transform.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import sympy

from derive.laws.phase_type import Coxian, Erlang, Exponential, PhaseLaw
from derive.models.queue import Queue
from derive.papers import checks
from derive.papers.gi_erlang.many_servers.equations import Statements
from derive.papers.small_queue import LEVELS, SmallQueue, floats
from derive.processes.configurations import blocks, multisets
from derive.proofs import checked
from derive.steps import Evidence
from derive.values import Expr


class Trial:
    """A small queue, with a value from its Markov chain for every letter."""

    def __init__(self, service: Any, servers: int) -> None:
        shape = Coxian([3, 1], [sympy.Rational(2, 3)])
        speed = checks.LOAD / Queue(shape, service, servers).load
        arrival = Coxian([speed * rate for rate in shape.rates], shape.exits)
        self.model = Queue(arrival, service, servers)
        self.s, self.chain, c = (
            Statements(self.model),
            SmallQueue(arrival, self.model.groups),
            int(self.model.servers),
        )
        S, D, U = zip(
            *([floats(block) for block in blocks(self.model.groups, n)] for n in range(c + 1)), strict=True
        )
        self.w = np.array([w for w in np.linalg.eigvals(self.chain.rate_matrix) if abs(w) > 1e-9], complex)
        tables: dict[str, Any] = {"w": self.w, "M": S[c], "N": D[c] @ U[c - 1]}
        tables["x"], tables["R"] = map(
            np.array, zip(*(self._form(S[c] + w * tables["N"], w) for w in self.w), strict=True)
        )
        found = [self._found(arrival, n) for n in range(c + LEVELS)]
        columns = np.concatenate([tables["R"].T * self.w ** (n + 1) for n in range(LEVELS)])
        tables |= {"C": checks.fitted(columns, np.concatenate(found[c:])), "p": np.concatenate(found[:c])}
        ends = np.cumsum([0, *map(len, S)])
        Q, joins = np.zeros((2, ends[-1], ends[-1]))
        for n in range(c + 1):
            Q[ends[n] : ends[n + 1], ends[max(n - 1, 0)] : ends[n + 1]] = np.hstack([D[n], S[n]])
            if n:
                joins[ends[n - 1] : ends[n], ends[n] : ends[n + 1]] = U[n - 1]
        low = ends[c]
        tables |= {"Q": Q[:low, :low], "D": Q[low:, :low], "U": joins[:low, :low], "V": joins[:low, low:]}
        eye, (starts, exits) = (
            np.eye(low),
            (np.array([row], float) for row in (arrival.starts, arrival.exit_rates)),
        )
        both = np.kron(tables["Q"], np.eye(2)) + np.kron(eye, floats(arrival.subgenerator))
        tables["K"] = np.kron(eye, starts) @ np.linalg.solve(-both, np.kron(eye, exits.T))
        leaving = zip(tables["R"] @ tables["D"], tables["x"], strict=True)
        tables["e"] = np.array([-np.linalg.solve(x * eye + tables["Q"].T, row) for row, x in leaving])
        tables["v"] = tables["p"] @ tables["U"] - tables["C"] @ tables["e"]
        self.known: dict[Any, Any] = {
            self.s.of[name]: self._from_one(table) for name, table in tables.items()
        }
        self.known |= {
            self.s.J: len(self.w),
            self.s.L: int(low),
            self.s.of["a"]: lambda n, i: found[c + n][i - 1],
        }
        self.known[self.s.of["q"]] = lambda n: self.chain.number()[c + n]

    @staticmethod
    def _from_one(table: Any) -> Callable[..., Any]:
        return lambda *place: table[tuple(index - 1 for index in place)]

    def _psi(self, x: Any) -> Any:
        return checks.value(self.s.arrivals.psi(self.s.x), {self.s.x: x})

    def _form(self, matrix: Any, w: complex) -> tuple[Any, Any]:
        values, vectors = np.linalg.eig(-matrix.T)
        best = np.abs(self._psi(values) - w).argmin()
        return values[best], vectors[:, best]

    def _found(self, arrival: PhaseLaw, jobs: int) -> Any:
        level = np.array([self.chain.probability[state] for state in self.chain.states(jobs)])
        return np.array(arrival.exit_rates, float) @ level.reshape(2, -1) / float(self.model.arrival_rate)

    def holds(self, lines: Iterable[Expr]) -> Iterator[bool]:
        """Try equations at every value of their free indices."""
        s, forms = self.s, range(1, len(self.w) + 1)
        ranges = {s.i: forms, s.j: forms, s.l: range(1, self.known[s.L] + 1), s.n: range(LEVELS)}
        for line in lines:
            free = [index for index in ranges if index in line.free_symbols]
            points = [
                self.known | dict(zip(free, point, strict=True))
                for point in product(*map(ranges.__getitem__, free))
            ]
            yield checks.agree(*([checks.value(side, point) for point in points] for side in line.args))

    def labels(self) -> Iterator[bool]:
        """Say whether the chain has a root for each choice of counts, and each solves the equations."""
        s, laws = self.s, self.s.laws
        counts = list(product(*(multisets(int(law.phases), int(n)) for law, n in self.model.groups)))
        yield len(counts) == len(self.w)
        for j, w in enumerate(self.w, start=1):
            marked = (law.renewal(-1).matrix(s.w).xreplace({s.w: w}) for law in laws)
            thetas = [np.linalg.eigvals(-np.array(matrix.tolist(), complex)) for matrix in marked]
            known = {s.w: w, s.x: self.known[s.of["x"]](j), s.b: 1, s.of["theta"]: self._by_group(thetas)}
            points = (known | {s.of["i"]: self._by_group(label)} for label in counts)
            yield any(all(checks.holds(line, point) for line in s.characteristic()) for point in points)

    @staticmethod
    def _by_group(rows: Any) -> Callable[..., Any]:
        return lambda *place: rows[place[0] - 1 if len(place) > 1 else 0][place[-1] - 1]

    def waits(self) -> Iterator[bool]:
        """Try the chance of waiting, and the mean wait by Little's law."""
        (tail, mean), c, number = self.s.wait(), int(self.model.servers), self.chain.number()
        yield checks.agree(checks.value(tail.rhs, self.known | {self.s.t: 0}), self.chain.number(1)[c:].sum())
        queue = number[c:] @ np.arange(len(number) - c)
        yield checks.agree(checks.value(mean.rhs, self.known), queue / float(self.model.arrival_rate))


@cache
def _trials() -> list[Trial]:
    coxian = Coxian([2, sympy.Rational(1, 2)], [sympy.Rational(3, 4)])
    return [Trial(Erlang(3, 3), 2), Trial(coxian, 3), Trial([coxian, Exponential(1), Exponential(1)], 3)]


def tried(outcomes: Callable[[Trial], Iterable[bool]], what: str = "the equations hold") -> Evidence:
    where = (
        f"{what}, to {checks.DIGITS} digits, in the Markov chains with Coxian gaps at load "
        f"{float(checks.LOAD)} and two Erlang servers, three Coxian ones, or three unlike ones"
    )
    return checked((outcome for trial in _trials() for outcome in outcomes(trial)), where)
