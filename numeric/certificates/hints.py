"""Roots and other starting values. No proof rests on them: a wrong hint can only make a proof fail."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from flint import acb, arb, arb_mat, ctx

from derive.errors import TooLargeError
from derive.models.base import Model
from derive.processes.general_service import GeneralServiceProcess
from derive.processes.queue import QueueProcess
from numeric.certificates.embedded import Equation
from numeric.certificates.matrices import NoRoot, real
from numeric.certificates.product_forms import Factor, Hint
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, Flint, Imprecise
from numeric.separation.general_service.arrivals import Gaps
from numeric.separation.general_service.roots import Roots
from numeric.separation.general_service.service import service_of
from numeric.separation.phase_arrivals.phase_arrivals import PhaseQueue
from numeric.separation.renewal.multi_server import RenewalQueue
from numeric.separation.roots.modes import Modes
from numeric.separation.roots.spectra import CyclicSpectrum, Spectrum, TwoPhaseSpectrum
from numeric.steady_state import MAX_TERMS

_WORST_CONDITION = 1e6
"""Past this, floats and the radii of balls are too coarse to find a box that is mapped into itself."""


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
            except NoRoot:
                pass
        return self._found_in(Flint(ctx.prec))

    def _found_in(self, A: Arithmetic) -> list[Hint]:
        problem = self._problem
        spectra = (problem if isinstance(problem, RenewalQueue) else problem.structure).separation.spectra
        try:
            with A:
                modes = problem.steady_state(A).modes
                eigenvalues = [_eigenvalues(A, modes, group, own) for group, own in enumerate(spectra)]
        except Imprecise as obstacle:
            raise NoRoot(f"the solver gives no roots: {obstacle}") from None
        places = [(group, b) for group, spectrum in enumerate(spectra) for b in range(spectrum.size)]
        forms = [
            [Factor(g, n, eigenvalues[g](j, b)) for (g, b), n in zip(places, label, strict=True) if n]
            for j, label in enumerate(modes.labels.tolist())
        ]
        if modes.real_vectors:
            return [Hint(form, j >= len(forms) - len(modes.conjugates)) for j, form in enumerate(forms)]
        partners = _conjugates(forms)
        return [Hint(form, j < partners[j]) for j, form in enumerate(forms) if j <= partners[j]]


def service_hints(process: GeneralServiceProcess) -> list[acb]:
    """Return hints for the roots of PH/G/1 or PH/D/c with a positive real part."""
    try:
        with Flint(ctx.prec) as A:
            return Roots(process, service_of(process.service)).in_right_half_plane(
                A, Gaps(process.arrival, A.bits)
            )
    except Imprecise as obstacle:
        raise NoRoot(f"the solver gives no roots: {obstacle}") from None


def near_rate_matrix(equation: Equation) -> arb_mat | None:
    """Return balls that the ``image`` should map into themselves, or None if it needs more steps."""
    R, inverse = _rate_matrix_in_floats(equation)
    if not abs(inverse).max() < _WORST_CONDITION:
        raise TooLargeError("the load is too near 1 for an enclosure by the chain at arrivals")
    size, newton, last = len(R), arb_mat(inverse.tolist()), arb("inf")
    entries = arb_mat(R.tolist()).entries()
    for _ in range(ctx.prec):
        centre = arb_mat(size, size, entries)
        residual = (equation.image(centre) - centre).entries()
        if max(x.rad() for x in residual) > arb(2) ** (40 - ctx.prec):
            return None
        if not 2 * (error := max(x.abs_upper() for x in residual)) < last:
            break
        steps, last = (newton * arb_mat(size**2, 1, residual)).entries(), error
        entries = [max((x + step).mid(), arb(0)) for x, step in zip(entries, steps, strict=True)]
    radii = (4 * (error + arb(2) ** -ctx.prec) * max(x, 1.0) for x in inverse.sum(1).tolist())
    return arb_mat(size, size, [arb(x, r.upper()) for x, r in zip(centre.entries(), radii, strict=True)])


def _rate_matrix_in_floats(equation: Equation) -> tuple[Array, Array]:
    """Return R by Newton's method from 0, and the inverse of I less the Jacobian of the ``image``."""
    stay, fall, within, onward = (np.array(matrix.tolist(), float) for matrix in equation[:4])
    size, weights = len(stay), list(map(float, equation.weights))
    R, directions = np.zeros_like(stay), np.eye(size**2).reshape(-1, size, size)
    for _ in range(60):
        Z, slopes, mean, mean_slopes = np.eye(size), 0 * directions, 0 * R, 0 * directions
        for k, weight in enumerate(weights):
            mean, mean_slopes = mean + weight * Z, mean_slopes + weight * slopes
            if Z.max() * sum(weights[k + 1 :]) < 1e-20:
                break
            Z, slopes = Z @ stay + R @ Z @ fall, slopes @ stay + (R @ slopes + directions @ Z) @ fall
        jacobian = mean_slopes @ onward + (R @ mean_slopes + directions @ mean) @ within
        try:
            inverse = np.linalg.inv(np.eye(size**2) - jacobian.reshape(size**2, -1).T)
        except np.linalg.LinAlgError:
            raise NoRoot("floats give no starting value for R") from None
        step = inverse @ (mean @ onward + R @ mean @ within - R).ravel()
        R = np.maximum(R + step.reshape(size, size), 0)
        if abs(step).max() < 1e-14 * inverse.max():
            break
    return R, inverse


def _eigenvalues(A: Arithmetic, modes: Modes, group: int, spectrum: Spectrum) -> Callable[[int, int], acb]:
    """Return the function that gives a group's eigenvalue b in the product form j."""

    def balls(array: Array, axes: int) -> Array:
        return Flint.complex(array[0] if array.ndim > axes else array)  # perturbed copies come first

    if modes.eigenvalues:
        table = balls(modes.eigenvalues[group], 2)
    elif isinstance(spectrum, TwoPhaseSpectrum):
        parameters = [A.number(p) for p in spectrum.parameters]
        table = balls(np.stack(spectrum.branches(A, modes.log_w, parameters)[:2], -1), 2)
    else:
        assert isinstance(spectrum, CyclicSpectrum)
        logs, turn, rate = balls(modes.log_w, 1), acb(0, 2) * acb.pi(), real(spectrum.parameters[0])
        return lambda j, b: ((logs[j] + b * turn) / spectrum.size).expm1() * rate
    return lambda j, b: table[j, b]


def _conjugates(forms: list[list[Factor]]) -> list[int]:
    """Return the place of each product form's complex conjugate, by a generic sum over its eigenvalues."""
    sums = [
        acb(sum(f.servers * (1 + f.group + f.group**2 / 7) * (-f.eigenvalue.mid()).log() for f in form))
        for form in forms
    ]
    return [min(range(len(sums)), key=lambda k: abs((sums[k] - own.conjugate()).mid()).mid()) for own in sums]
