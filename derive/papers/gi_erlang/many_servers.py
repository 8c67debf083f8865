"""GI/PH/c: the product forms of Bertsimas (1987) for any transform, and the boundary that he leaves open.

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

from derive.configurations import blocks, multisets
from derive.general_laws import Deterministic
from derive.laws import Coxian, Erlang, Exponential, PhaseLaw
from derive.models import Queue
from derive.papers import trials
from derive.papers.gi_erlang.roots import lambert
from derive.papers.gi_erlang.setting import Arrivals
from derive.papers.letters import Letters
from derive.proofs import checked, equation, proved
from derive.reduction import minimal
from derive.steps import Evidence, Step
from derive.values import Expr

PAPER = "Bertsimas (1987)"


class _Statements:
    """The equations of one model. Indices l and m run over the L configurations with idle servers."""

    def __init__(self, model: Queue) -> None:
        self.model, self.letters = model, Letters(model.symbols)
        self.arrivals = Arrivals(model, self.letters)
        self.i, self.j, self.l, self.m, self.n, self.b = map(self.letters.index, "ijlmnb")
        self.J, self.L = map(self.letters.index, "JL")
        self.x, self.w, self.t = map(self.letters.symbol, "xwt")
        names = ["x", "w", "C", "R", "a", "p", "q", "v", "e", "K", "Q", "D", "U", "V", "M", "N", "i", "theta"]
        self.of = {name: self.letters.family(name) for name in names}
        self.laws = [law if law.symbols else minimal(law) for law, _ in model.groups]

    def _forms(self, term: Expr) -> Expr:
        return sympy.Sum(term, (self.j, 1, self.J))

    def characteristic(self) -> list[Expr]:
        """Return the equations of w, x, and the branches theta of each group with their counts i."""
        lines, total = [], sympy.S.Zero
        for group, (law, (_, servers)) in enumerate(zip(self.laws, self.model.groups, strict=True), start=1):
            place, every = (group, self.b) if len(self.laws) > 1 else self.b, (self.b, 1, law.phases)
            theta, count = self.of["theta"][place], self.of["i"][place]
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


def _floats(matrix: Any) -> Any:
    return np.array(sympy.Matrix(matrix).tolist(), float).reshape(sympy.Matrix(matrix).shape)


class _Trial:
    """A small queue, with a value from its Markov chain for every letter."""

    def __init__(self, service: Any, servers: int) -> None:
        shape = Coxian([3, 1], [sympy.Rational(2, 3)])
        speed = trials.LOAD / Queue(shape, service, servers).load
        arrival = Coxian([speed * rate for rate in shape.rates], shape.exits)
        self.model = Queue(arrival, service, servers)
        self.s, self.chain, c = (
            _Statements(self.model),
            trials.SmallQueue(arrival, self.model.groups),
            int(self.model.servers),
        )
        S, D, U = zip(
            *([_floats(block) for block in blocks(self.model.groups, n)] for n in range(c + 1)), strict=True
        )
        self.w = np.array([w for w in np.linalg.eigvals(self.chain.rate_matrix) if abs(w) > 1e-9], complex)
        tables: dict[str, Any] = {"w": self.w, "M": S[c], "N": D[c] @ U[c - 1]}
        tables["x"], tables["R"] = map(
            np.array, zip(*(self._form(S[c] + w * tables["N"], w) for w in self.w), strict=True)
        )
        found = [self._found(arrival, n) for n in range(c + trials.LEVELS)]
        columns = np.concatenate([tables["R"].T * self.w ** (n + 1) for n in range(trials.LEVELS)])
        tables |= {"C": trials.fitted(columns, np.concatenate(found[c:])), "p": np.concatenate(found[:c])}
        ends = np.cumsum([0, *map(len, S)])
        Q, joins = np.zeros((2, ends[-1], ends[-1]))
        for n in range(c + 1):
            Q[ends[n] : ends[n + 1], ends[max(n - 1, 0)] : ends[n + 1]] = np.hstack([D[n], S[n]])
            if n:
                joins[ends[n - 1] : ends[n], ends[n] : ends[n + 1]] = U[n - 1]
        low = ends[c]
        tables |= {"Q": Q[:low, :low], "D": Q[low:, :low], "U": joins[:low, :low], "V": joins[:low, low:]}
        eye, (starts, exits) = np.eye(low), (_floats([row]) for row in (arrival.starts, arrival.exit_rates))
        both = np.kron(tables["Q"], np.eye(2)) + np.kron(eye, _floats(arrival.subgenerator))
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
        return trials.value(self.s.arrivals.psi(self.s.x), {self.s.x: x})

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
        ranges = {s.i: forms, s.j: forms, s.l: range(1, self.known[s.L] + 1), s.n: range(trials.LEVELS)}
        for line in lines:
            free = [index for index in ranges if index in line.free_symbols]
            points = [
                self.known | dict(zip(free, point, strict=True))
                for point in product(*map(ranges.__getitem__, free))
            ]
            yield trials.agree(*([trials.value(side, point) for point in points] for side in line.args))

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
            yield any(all(trials.holds(line, point) for line in s.characteristic()) for point in points)

    @staticmethod
    def _by_group(rows: Any) -> Callable[..., Any]:
        return lambda *place: rows[place[0] - 1 if len(place) > 1 else 0][place[-1] - 1]

    def waits(self) -> Iterator[bool]:
        """Try the chance of waiting, and the mean wait by Little's law."""
        (tail, mean), c, number = self.s.wait(), int(self.model.servers), self.chain.number()
        yield trials.agree(trials.value(tail.rhs, self.known | {self.s.t: 0}), self.chain.number(1)[c:].sum())
        queue = number[c:] @ np.arange(len(number) - c)
        yield trials.agree(trials.value(mean.rhs, self.known), queue / float(self.model.arrival_rate))


@cache
def _trials() -> list[_Trial]:
    coxian = Coxian([2, sympy.Rational(1, 2)], [sympy.Rational(3, 4)])
    return [_Trial(Erlang(3, 3), 2), _Trial(coxian, 3), _Trial([coxian, Exponential(1), Exponential(1)], 3)]


def _tried(outcomes: Callable[[_Trial], Iterable[bool]], what: str = "the equations hold") -> Evidence:
    where = (
        f"{what}, to {trials.DIGITS} digits, in the Markov chains with Coxian gaps at load "
        f"{float(trials.LOAD)} and two Erlang servers, three Coxian ones, or three unlike ones"
    )
    return checked((outcome for trial in _trials() for outcome in outcomes(trial)), where)


def _lambert_step(s: _Statements, law: Erlang) -> Step:
    y, sigma, c = s.letters.symbol("y"), s.letters.symbol("sigma"), s.model.servers
    x = law.rate * (c - sigma * y)
    exponent = -s.model.arrival.mean * x / law.k
    root, reduced = lambert(exponent.subs(y, 0), sympy.S.One, exponent.diff(y))
    omega = sympy.exp(2 * sympy.pi * sympy.I * s.b / law.k)
    lines = [
        (y, root),
        (s.w, y**law.k),
        (s.x, x),
        (sigma, sympy.Sum(s.of["i"][s.b] * omega, (s.b, 1, law.k))),
    ]
    return Step(
        "lambert_roots",
        sympy.Tuple(*(equation(*line) for line in lines)),
        "An Erlang server's branches are linear in a root y of w, times the roots of unity. With constant "
        "gaps each equation is then solved by the principal branch of Lambert's W; at sigma = 0, by its "
        "limit.",
        f"{PAPER}, (26), for constant gaps",
        lambda: proved(
            [reduced(root - sympy.exp(exponent.subs(y, root)))], "y is a root of the transform at x"
        ),
    )


def steps(model: Queue) -> Iterator[Step]:
    """Yield the steps for any phase-type servers."""
    s = _Statements(model)
    yield Step(
        "characteristic_equation",
        s.arrivals.explained(*s.characteristic()),
        "While all servers are busy they are independent. Mark each completion with w: a server then has "
        "one rate of decay theta_b for each pole of its transform. With i_b servers on branch b the term "
        "decays at the rate x, and a gap must multiply it by w. Each choice of the counts i_b gives one "
        "root in the unit disc; J in all.",
        f"{PAPER}, (8), (21) and (22), with any transform",
        lambda: _tried(_Trial.labels, "the eigenvalues of the rate matrix are these roots"),
    )
    (law, _), *others = model.groups
    if isinstance(model.arrival, Deterministic) and isinstance(law, Erlang) and not others:
        yield _lambert_step(s, law)
    yield Step(
        "product_forms",
        sympy.Tuple(*s.saturated()),
        "An arrival finds n jobs waiting, and the servers in configuration i, with the chance a_{n,i}. M "
        "holds the rates between configurations without a completion, and N those with a completion and a "
        "new start.",
        f"{PAPER}, (20) and (27)",
        lambda: _tried(lambda trial: trial.holds(trial.s.saturated())),
    )
    yield Step(
        "boundary",
        sympy.Tuple(*s.boundary()),
        "Let Q be the generator without arrivals on the L configurations with idle servers, and K = "
        "psi(-Q) its effect over a gap. D leads into them by a completion; an arrival leads among them by "
        "U, and out of them by V. Each product form extends to them as e_j. The law p that an arrival "
        "finds there, and the weights C_j, then solve these equations with total mass 1. A pole of e_j, "
        "where x_j is an eigenvalue of -Q, cancels in p.",
        f"derived here; {PAPER} conjectures separability for G/R/s",
        lambda: _tried(lambda trial: trial.holds(trial.s.boundary())),
    )
    yield Step(
        "wait",
        sympy.Tuple(*s.wait()),
        "A job waits longer than t if those that it found keep all servers busy for that long. Without "
        "arrivals, each product form decays at its rate x_j.",
        "derived here, from the product forms",
        lambda: _tried(_Trial.waits, "the tail at t = 0 and the mean hold"),
    )
    yield Step(
        "number_over_time",
        s.over_time()[0],
        "The fraction of time with all servers busy and n jobs waiting: integrate that decay over a gap.",
        "derived here, from the product forms",
        lambda: _tried(lambda trial: trial.holds(trial.s.over_time())),
    )
