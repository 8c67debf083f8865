"""Level processes with numbers for their rates, whose product forms come from plain linear algebra.

The first passage and the waiting time are checked against the forward equations of the model itself, at
sample values of its symbols. A smaller process takes its place if the states in a level, times the largest
jump up plus the largest down, exceed 300, if the rates are far apart, or if the load is near 0 or 1.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
import sympy
from scipy.sparse import csr_array
from scipy.sparse.linalg import expm_multiply

from derive.errors import ProductFormError
from derive.papers.checks import LOAD, Complexes, Example, Floats, in_floats
from derive.papers.instances import moves_at_high_levels
from derive.papers.structured.setting import Setting
from derive.processes.components import Chain, Move
from derive.processes.groups import Group, apart_from_arrivals, flow, serves
from derive.processes.levels import LevelProcess
from derive.processes.listed import ListedProcess
from derive.processes.modulated import ModulatedProcess
from derive.values import Expr

_LARGEST_PENCIL = 300
_MOST_STIFF = 100
"""The most moves that a component may make in the mean time for the level to fall by one."""

_ONE, _TWO, _THREE = map(sympy.Integer, (1, 2, 3))
_TWO_STATES = Chain(2, (Move(0, 1, _ONE), Move(1, 0, _TWO, -1), Move(0, 0, _ONE, -2), Move(1, 1, _THREE, -1)))
_FAILING_SERVER = Chain(2, (Move(0, 1, _TWO), Move(1, 0, _ONE), Move(1, 1, _THREE, -1)))


class ProductForms(NamedTuple):
    """The rows ``roots[j]**n * vectors[j]``, with arrays of the shapes (J,) and (J, states in a level)."""

    roots: Complexes
    vectors: Complexes


class Waits(NamedTuple):
    """The chain that a waiting job sees, at some time.

    Attributes:
        survival: The chance that the job still waits.
        below: The chance of each state below level 0.
        slopes: The derivatives of those chances by the time.
    """

    survival: complex
    below: Complexes
    slopes: Complexes


class ProcessExample(Example):
    """A process on aggregated states. ``point`` gives the values that the model's symbols have in it."""

    def __init__(self, description: str, process: LevelProcess, point: Mapping[Expr, Expr]) -> None:
        super().__init__(description, in_floats(point))
        self.process = process
        self.rise, self.fall = (float(flow(process.groups, direction)) for direction in (1, -1))

    @cached_property
    def blocks(self) -> dict[int, Floats]:
        """The matrix Lambda_k of the rates of each jump k, without the diagonal of Lambda_0."""
        process = self.process
        blocks = {k: np.zeros((process.width,) * 2) for k in range(-process.depth, process.reach + 1)}
        for source, target, rate, jump in moves_at_high_levels(process):
            blocks[jump][source, target] += float(rate)
        return blocks

    @property
    def is_usable(self) -> bool:
        """Whether the process is small, stable and not stiff, so that floats solve it to a check's digits."""
        if self.process.width * (self.process.reach + self.process.depth) > _LARGEST_PENCIL:
            return False
        fastest = np.sum(list(self.blocks.values()), (0, 2)).max()
        return (
            self.rise < self.fall and fastest < _MOST_STIFF * self.fall and len(self.product_forms.roots) > 0
        )

    @cached_property
    def product_forms(self) -> ProductForms:
        """Up to three product forms, from the eigenvalues of a companion pencil.

        They are those with the largest roots that have mass, balance to 12 digits and are not next to 1.
        """
        leaving = np.diag(np.sum(list(self.blocks.values()), (0, 2)))
        generator = {k: block / self.fall for k, block in self.blocks.items()}
        generator[0] -= leaving / self.fall
        *lower, highest = (generator[k] for k in sorted(generator, reverse=True))
        width, size = len(leaving), len(leaving) * len(lower)
        shift = np.concatenate([np.eye(size)[:, width:], -np.concatenate(lower)], 1)
        roots, rows = scipy.linalg.eig(shift.T, scipy.linalg.block_diag(np.eye(size - width), highest).T)

        def is_good(j: int) -> bool:
            root, vector = roots[j], rows[:width, j]
            if not 0.02 < abs(root) < 1 - 1e-4 or abs(vector.sum()) < 1e-2 * np.abs(vector).max():
                return False
            imbalance = sum(vector @ block * root**-k for k, block in generator.items())
            return bool(np.abs(imbalance).max() < 1e-12 * abs(1 - root) ** 0.5 * abs(vector.sum()))

        kept = list(filter(is_good, np.argsort(-np.abs(roots))))[:3]
        return ProductForms(roots[kept], (rows[:width, kept] / rows[:width, kept].sum(0)).T)

    @cached_property
    def rates_below_zero(self) -> tuple[Floats, Floats]:
        """The rates into the U states below level 0 in which a job waits, and the generator among them.

        The shapes are (largest jump down, states in a level, U) and (U, U).
        """
        waiting, process = self.process.checked_waiting, self.process
        places = {state: u for u, state in enumerate(waiting.states)}
        sources = [*process.bordering, *places]
        rates = np.zeros((len(sources), len(places)))
        for row, source in enumerate(sources):
            for target, rate in waiting.moves(source):
                if target is not None:
                    rates[row, places[target]] += float(rate)
                if source in places:
                    rates[row, places[source]] -= float(rate)
        into, among = np.split(rates, [len(process.bordering)])
        return into.reshape(process.depth, process.width, len(places)), among

    def waits(self, rows: Complexes, below: Floats, t: float) -> Waits:
        """Solve the forward equations without jumps up, on as many levels as can be crossed by the time t.

        Args:
            rows: At time 0, level n holds the sum of ``roots[j]**n * rows[j]``. The shape is (J, states).
            below: What the states below level 0 hold at time 0. If it is empty, a job that gets there
                has stopped waiting.
            t: The time.
        """
        roots, down = self.product_forms.roots, {-k: block for k, block in self.blocks.items() if k <= 0}
        leaving = np.sum(list(down.values()), (0, 2))
        levels = max(down) * math.ceil(40 + 3 * t * leaving.max())
        generator = csr_array(scipy.sparse.diags(-np.tile(leaving, levels)))
        for depth, block in down.items():
            generator = generator + csr_array(scipy.sparse.kron(scipy.sparse.eye(levels, k=-depth), block))
        size = generator.shape[0]
        if len(below):
            into, among = self.rates_below_zero
            entering = np.zeros((size, len(below)))
            entering[: into[..., 0].size] = into.reshape(-1, len(below))
            parts: list[list[Any]] = [[generator, csr_array(entering)], [None, csr_array(among)]]
            generator = csr_array(scipy.sparse.bmat(parts))
        start = np.concatenate([(roots ** np.arange(levels)[:, None] @ rows).ravel(), below])
        chances = np.asarray(expm_multiply(t * generator.T.tocsr(), start), complex)
        beyond = roots**levels / (1 - roots) @ rows.sum(1)
        return Waits(chances.sum() + beyond, chances[size:], (generator.T @ chances)[size:])


def _slower(chain: Chain) -> Chain:
    return Chain(chain.size, tuple(m._replace(rate=m.rate * 3 / 4) if m.jump > 0 else m for m in chain.moves))


def _ergodic(groups: Sequence[Group]) -> list[Group]:
    """Slow down the jumps up until the load is moderate, if that can be done."""
    for _ in range(40):
        if flow(groups, 1) < LOAD * flow(groups, -1):
            break
        groups = [(_slower(chain), count) for chain, count in groups]
    return list(groups)


def _batches(reach: int) -> Group:
    return Chain(1, tuple(Move(0, 0, sympy.Integer(8), size) for size in {1, reach})), sympy.S.One


def _points(symbols: Sequence[Expr], orders: set[Expr]) -> Iterator[dict[Expr, Expr]]:
    """Yield values for a model's symbols: 2 for those that count, and rates from 1/16 to 4."""
    rng = np.random.default_rng(1)
    for _ in range(40 if set(symbols) - orders else 1):
        yield {
            x: sympy.Integer(2) if x in orders else sympy.Rational(round(2 ** rng.uniform(2, 8)), 64)
            for x in symbols
        }


def own_example(s: Setting) -> ProcessExample | None:
    """Return the model itself, at some values of its symbols, or None if it is too large or too extreme."""
    symbols = sorted(s.model.symbols if s.model else (), key=str)
    counts = sympy.Tuple(s.reach, *(plane.copies for plane in s.planes))
    for point in _points(symbols, set(counts.free_symbols)):
        if (s.width * s.reach).xreplace(point) > _LARGEST_PENCIL:
            break
        values = ", ".join(f"{symbol} = {value}" for symbol, value in point.items())
        description = f"this model at {values}" if values else "this model"
        with suppress(ProductFormError):  # a symbol may be a probability, or have other limits
            process = s.model.subs(point).process() if s.model and s.process and point else s.process
            if process is None:
                reach, *copies = counts.xreplace(point)
                groups = [*((_TWO_STATES, count) for count in copies), _batches(int(reach))]
                process = ListedProcess(_ergodic(ListedProcess(groups).groups))
                description += ", with a choice of moves for its generating functions"
            assert isinstance(process, LevelProcess)
            if (example := ProcessExample(description, process, point)).is_usable:
                return example
    return None


def _fewer_components(groups: Sequence[Group]) -> list[Group]:
    """Keep two groups that serve and two that do not, with at most 3 components each and new rates."""
    rng, kept = np.random.default_rng(1), []
    servers, others = ([group for group in groups if serves(group[0]) == kind] for kind in (True, False))
    for chain, count in servers[:2] + sorted(others, key=lambda group: not group[0].reach)[:2]:
        moves = (move._replace(rate=sympy.Rational(int(rng.integers(64, 256)), 64)) for move in chain.moves)
        most = sympy.Integer(3 if chain.size < 3 else 2 if chain.size < 5 else 1)
        kept.append((Chain(chain.size, tuple(moves)), min(count, most) if count.is_Integer else most))
    return kept


def smaller_example(s: Setting, waits_below_zero: bool) -> ProcessExample:
    """Return a small process to stand in for the model, with moves of the same kind if it can."""
    arrivals = _batches(1 if s.reach == 1 else 2)
    if waits_below_zero:
        sources = _ergodic([arrivals, (_FAILING_SERVER, sympy.Integer(3))])[:1]
        process = ModulatedProcess(sources, _FAILING_SERVER, 3)
        return ProcessExample("a queue with other moves than this model's: 3 servers that fail", process, {})
    if s.groups:
        alike = ListedProcess(_ergodic(_fewer_components(apart_from_arrivals(s.groups))))
        example = ProcessExample(
            "a process with this model's moves, other rates and few components", alike, {}
        )
        if example.is_usable:
            return example
    other = ListedProcess(_ergodic(ListedProcess([(_TWO_STATES, 3), arrivals]).groups))
    return ProcessExample("a small process with other moves than this model's", other, {})
