"""GI/PH/c: the product forms of Bertsimas (1987), coupled to any transform by w = psi(x).

Just after an arrival, level c + n holds the sum of ``C_j w_j**n R_j``. Until the next one, each term
decays as exp(-x_j t), which gives the wait and the law over time.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, cached_property, partial

import numpy as np

from derive.laws.reduction import minimal
from derive.models.base import Model
from derive.processes.configurations import level_sizes
from derive.processes.queue import QueueProcess
from derive.values import Expr
from numeric.kernels.formula import Formula
from numeric.mixtures.laws import TimeLaw
from numeric.mixtures.queue_laws import QueueLaws
from numeric.precision.adaptive import MOST_EXTRA_BITS
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, Flint, Operand
from numeric.separation.phase_arrivals.servers import Servers, locate
from numeric.separation.phase_arrivals.sojourn import with_like_servers, with_unlike_servers
from numeric.separation.renewal.boundary import Boundary
from numeric.separation.renewal.single_server import MOST_LOST_BITS
from numeric.separation.renewal.transforms import GapTransform, transform_of
from numeric.separation.roots.couplings import Coupling, Renewal
from numeric.separation.roots.explicit import is_explicit
from numeric.separation.roots.modes import Modes, Separation, count_forms
from numeric.separation.roots.spectra import server_spectrum, total_rates
from numeric.steady_state import Problem, SteadyState, TermTable

_PHASE_NODES = 6
_FEW_FORMS = 10


class _Arrivals(Renewal):
    def __init__(self, transform: GapTransform) -> None:
        self._transform = transform

    def log_transform(self, A: Arithmetic, x: Array) -> tuple[Array, Array]:
        """The branch is the one that the slope, integrated up from the real axis, comes nearest to."""
        log, slope = self._transform.log(A, x)
        if not A.is_complex(x):
            return log, slope
        rough, (nodes, weights) = FLOAT.convert(x)[..., None], np.polynomial.legendre.leggauss(_PHASE_NODES)
        slopes = self._transform.log(FLOAT, rough.real + 0.5j * rough.imag * (1 + nodes), slack=40)[1]
        angles = rough.imag[..., 0] * (slopes.real @ weights) / 2
        turns = np.nan_to_num(np.rint((angles - FLOAT.convert(A.imag(log))) / (2 * np.pi)))
        return A.midpoint(log + 2 * A.pi * A.i * A.convert(turns)), slope

    def residual(self, A: Arithmetic, w: Array, x: Array) -> tuple[Array, Operand, Operand]:
        psi, slope = self._transform.at(A, x)
        return w - psi, 1, -slope


class RenewalSteadyState(QueueLaws, SteadyState):
    """The steady state in one arithmetic."""

    modes: Modes

    def __init__(self, problem: RenewalQueue, A: Arithmetic) -> None:
        self.arithmetic, self._problem, self.servers = A, problem, problem.servers.count
        inputs = problem.separation.inputs(A, self._coupling(_Arrivals(problem.transform)))
        self.modes = problem.separation.modes(A, inputs)
        self._blocks = cache(partial(problem.servers.blocks, A, A.array(problem.servers.parameters)))
        self._boundary = self._new_boundary()

    def _coupling(self, gaps: Renewal) -> Coupling:
        return gaps

    def _new_boundary(self) -> Boundary:
        return Boundary(self.modes, self._problem.transform, self._problem.servers, self._blocks)

    @property
    def _arrivals_per_time(self) -> Array:
        """The rate of the arrivals, where a batch counts as one."""
        return self.arrival_rate

    @property
    def condition_probes(self) -> Sequence[Array]:
        return [*self.modes.condition_probes, self._boundary.condition_probe]

    @cached_property
    def arrival_rate(self) -> Array:
        return self.arithmetic.number(self._problem.process.arrival_rate)

    @cached_property
    def weights(self) -> Array:
        return self.arithmetic.midpoint(self._boundary.coefficients * self.modes.vectors.sum(1))

    def _saturated(self, waiting: int) -> Array:
        """Return the fraction of time in each configuration, with this many jobs waiting."""
        A, modes = self.arithmetic, self.modes
        weights = self._boundary.coefficients * self.time_factors * A.exp(modes.log_w * A.integers([waiting]))
        return A.real(A.matmul(weights[None], modes.vectors))[0]

    @cached_property
    def _levels(self) -> list[Array]:
        """The fractions of time in the states with idle servers: each is left as often as it is entered."""
        A, found, levels = self.arithmetic, self._boundary.found, [self._saturated(0)]
        for n in range(self.servers - 1, 0, -1):
            arrived = self._arrivals_per_time * (self._boundary.left[n] - found[n])
            entering = A.matmul(levels[-1][None], self._blocks(n + 1).completions) + arrived
            levels.append(A.solve(-self._blocks(n).moves.T, entering.T)[:, 0])
        busy = sum(level.sum() for level in levels[1:]) + A.real((self.time_weights / self.modes.gap).sum())
        return [np.array([A.difference(1, busy)]), *levels[:0:-1]]

    def idle_over_time(self) -> Array:
        return np.array([level.sum() for level in self._levels])

    def idle_at_arrival(self) -> Array:
        return np.array([level.sum() for level in self._boundary.found])

    @property
    def mean_service(self) -> Array | None:
        (law, _), *others = self._problem.process.services
        return None if others else self.arithmetic.number(law.mean)

    def _idle_ahead(self) -> list[Array]:
        """Return the chance that a job has each configuration with idle servers ahead of it."""
        return self._boundary.found

    @cached_property
    def sojourn(self) -> TimeLaw:
        process, servers = self._problem.process, self._problem.servers
        if len(process.services) == 1:
            return with_like_servers(process, self.wait, self.modes.w)
        return with_unlike_servers(process, self.wait, servers, self.modes.vectors, self._idle_ahead())

    @property
    def roots(self) -> Array:
        return self.modes.with_conjugates(self.modes.w)

    @cached_property
    def terms(self) -> TermTable:
        return self.modes.terms(self.time_weights)

    def probabilities(self, states: Sequence[object]) -> Array:
        places = [(state.jobs, place) for state, place in locate(self._problem.process, states)]
        c = self.servers
        levels = {
            n: self._levels[n] if n < c else self._saturated(n - c) for n in {jobs for jobs, _ in places}
        }
        return np.array([levels[jobs][place] for jobs, place in places])


class RenewalQueue(Problem):
    """A ``Queue`` with any arrival law and any phase-type servers."""

    process: QueueProcess

    def __init__(self, model: Model, max_terms: int) -> None:
        super().__init__(model, max_terms)
        process, shape = self.process, self.process.shape
        self.limit(int(process.servers), "servers")
        self.limit(max(phases for phases, _ in shape), "service phases")
        self.limit(count_forms(shape))
        self.limit(
            sum(level_sizes(shape)[:-1]),
            "configurations with idle servers",
            4 if len(shape) == 1 and not process.batch else 1,
        )
        groups = [(minimal(law), int(count)) for law, count in process.services]
        self.with_extended = sum(size**2 for size in level_sizes(shape)) < 3000 and int(process.servers) < 50
        self.transform = transform_of(process.arrival)
        self.servers = Servers(groups, process.ranks)
        self.separation = Separation([(server_spectrum(law), count) for law, count in groups], halve=True)
        fastest = sum(count * max(total_rates(law)) for law, count in groups)
        if process.batch or not all(map(is_explicit, self.separation.spectra)):
            # In light traffic eigenvalues lie within w of their poles, and paths need bits to see that.
            if (lost := self._bits_below_one(fastest)) > 4 * FLOAT.bits:
                self.hardware, self.spare_bits = (), min(int(lost), MOST_EXTRA_BITS)
        elif 1 < count_forms(shape) <= _FEW_FORMS and 1e3 < fastest * self.transform.law.mean < 1e9:
            # Explicit roots need no paths, but their terms may cancel by more bits than would be tried.
            lost = self._bits_below_one(fastest)
            if MOST_EXTRA_BITS < lost <= MOST_LOST_BITS:
                self.hardware, self.spare_bits = (), int(lost)

    def _bits_below_one(self, rate: Expr | int) -> float:
        """Return -log2 of the transform at a rate."""
        with Flint(64) as A:
            return -float(self.transform.log(A, np.array([A.number(rate)]))[0][0]) / math.log(2)

    @property
    def kernels(self) -> dict[str, Formula]:
        kernels = (spectrum.root_kernel for spectrum in self.separation.spectra)
        return {f"servers {place}: {name}": kernel for place, (name, kernel) in enumerate(kernels, start=1)}

    def steady_state(self, arithmetic: Arithmetic) -> RenewalSteadyState:
        return RenewalSteadyState(self, arithmetic)
