"""One Erlang server needs no boundary system: its weights are explicit (Adan et al. 1992, (22), (26))."""

from __future__ import annotations

from functools import cache, cached_property, lru_cache

import numpy as np
import sympy

from derive.methods import vandermonde
from numeric.kernels.formula import Formula, formula
from numeric.precision.arithmetic import Array
from numeric.separation.phase_arrivals.steady_state import PhaseSteadyState
from numeric.separation.roots.explicit import CyclicGroup


@cache
def _lagrange_kernel() -> Formula:
    """Return the factor that another root brings to c_j.

    No arrival leaves fewer stages than one job has: the sums of ``c_j z_j**-n`` are 1, 0, ..., 0.
    """
    own, other = sympy.symbols("own other")
    return formula((own, other), (sympy.cancel(vandermonde.lagrange([1 / own, 1 / other], 0, 0)),))


@lru_cache(maxsize=4)
def _others_and_copies(count: int, size: int) -> tuple[Array, Array]:
    """For ``count`` of ``size`` roots, return the places of the others, and how many each stands for."""
    places = np.arange(count)
    return (places[:, None] + np.arange(1, size)) % size, np.where(places < 2 * count - size, 1, 2)


class SingleServerSteadyState(PhaseSteadyState):
    """The steady state with one Erlang server.

    Let z_j be the root of w_j in product form j. An arrival finds n stages of work with the probability
    ``prod(1 - z) * sum(c_j * z_j**n)``, where the c_j solve a Vandermonde system in the z_j.
    """

    @cached_property
    def _stage_ratios(self) -> Array:
        (group,) = self.structure.separation.explicit_groups
        assert isinstance(group, CyclicGroup)
        return self.boundary.perturb(group.single(self.arithmetic, self.modes.log_w))

    @cached_property
    def _stage_gaps(self) -> Array:
        """1 - z, from the eigenvalue, which has no cancellation."""
        return self.modes.x / self.boundary.number(self.structure.groups[0][0].exit_rates[-1])

    @cached_property
    def _stage_weights(self) -> Array:
        """``prod(1 - z) * c_j``, as a product of ratios. Expanding it would lose all digits."""
        z, every = self._stage_ratios, self.modes.with_conjugates(self._stage_ratios)
        others, copies = _others_and_copies(z.shape[-1], every.shape[-1])
        gaps = self.modes.with_conjugates(self._stage_gaps)
        ratios = gaps[..., others] * _lagrange_kernel()(self.arithmetic, z[..., None], every[..., others])[0]
        return self.boundary.perturb(self._stage_gaps * ratios.prod(-1) * copies)

    @property
    def coefficients(self) -> Array:
        # Just after an arrival to an empty system, the first stage holds the sum of the weights.
        return self._stage_weights / self.modes.vectors[..., 0]

    @cached_property
    def weights(self) -> Array:
        return self._stage_weights * self._stage_ratios / self.modes.w * self.modes.gap / self._stage_gaps

    @property
    def mean_wait(self) -> Array:
        """The stages that an arrival finds are a sum of geometric counts, one for each root."""
        return self.arithmetic.real(self.modes.with_conjugates(self._stage_ratios / self.modes.x).sum(-1))
