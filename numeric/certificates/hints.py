"""The solvers' roots as hints. No proof rests on this module: a wrong hint can only make a proof fail."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from flint import acb, ctx, fmpq

from derive.models.base import Model
from derive.processes.queue import QueueProcess
from numeric.certificates.matrices import Unproved, real
from numeric.certificates.product_forms import Factor, Hint
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, Flint, Imprecise
from numeric.separation.phase_arrivals.phase_arrivals import PhaseQueue
from numeric.separation.renewal.multi_server import RenewalQueue
from numeric.separation.roots.modes import Modes
from numeric.separation.roots.spectra import CyclicSpectrum, Spectrum, TwoPhaseSpectrum
from numeric.steady_state import MAX_TERMS


class Hints:
    """Finds hints for a queue with renewal arrivals: in floats, or if ``precise`` with more bits."""

    def __init__(self, model: Model) -> None:
        process = model.process()
        assert isinstance(process, QueueProcess)
        self._problem = RenewalQueue(model, MAX_TERMS) if process.gaps else PhaseQueue(model, MAX_TERMS)

    def __call__(self, precise: bool) -> list[Hint]:
        problem = self._problem
        if not precise and FLOAT in problem.hardware:
            try:
                return self._found_in(FLOAT)
            except Unproved:
                pass
        return self._found_in(Flint(ctx.prec))

    def _found_in(self, A: Arithmetic) -> list[Hint]:
        problem = self._problem
        spectra = (problem if isinstance(problem, RenewalQueue) else problem.structure).separation.spectra
        try:
            with A:
                modes = problem.steady_state(A).modes
                eigenvalues = list(_eigenvalues(A, modes, spectra))
        except Imprecise as obstacle:
            raise Unproved(f"the solver gives no roots: {obstacle}") from None
        groups = [group for group, spectrum in enumerate(spectra) for _ in range(spectrum.size)]
        forms = [
            [Factor(group, int(n), e) for group, n, e in zip(groups, label, row, strict=True) if n]
            for label, row in zip(modes.labels, np.concatenate(eigenvalues, 1), strict=True)
        ]
        if modes.real_vectors:
            return [Hint(form, j >= len(forms) - len(modes.conjugates)) for j, form in enumerate(forms)]
        partners = _conjugates(forms)
        return [Hint(form, j < partners[j]) for j, form in enumerate(forms) if j <= partners[j]]


def _eigenvalues(A: Arithmetic, modes: Modes, spectra: list[Spectrum]) -> Iterator[Array]:
    """Yield each group's eigenvalues as balls, with the axes (product form, eigenvalue)."""
    fine = Flint(ctx.prec)

    def balls(array: Array, axes: int) -> Array:
        return fine.complex(array[0] if array.ndim > axes else array)  # perturbed copies come first

    for group, spectrum in enumerate(spectra):
        if modes.eigenvalues:
            yield balls(modes.eigenvalues[group], 2)
        elif isinstance(spectrum, CyclicSpectrum):
            turns = np.array([acb(fmpq(2 * b, spectrum.size)).exp_pi_i() for b in range(spectrum.size)])
            roots = fine.exp(balls(modes.log_w, 1) / spectrum.size)
            yield (np.outer(roots, turns) - 1) * real(spectrum.parameters[0])
        else:
            assert isinstance(spectrum, TwoPhaseSpectrum)
            parameters = [A.number(p) for p in spectrum.parameters]
            yield balls(np.stack(spectrum.branches(A, modes.log_w, parameters)[:2], -1), 2)


def _conjugates(forms: list[list[Factor]]) -> list[int]:
    """Return the place of each product form's complex conjugate, by a generic sum over its eigenvalues."""
    sums = [
        sum(f.servers * (1 + f.group + f.group**2 / 7) * (-f.eigenvalue.mid()).log() for f in form).mid()
        for form in forms
    ]
    return [min(range(len(sums)), key=lambda k: abs(sums[k] - own.conjugate()).mid()) for own in sums]
