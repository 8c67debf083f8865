"""A structured process whose roots coincide, as they do for a setup time of several equal stages."""

from __future__ import annotations

from collections.abc import Sequence

from derive.closed_forms.confluent import Confluent
from derive.closed_forms.definitions import Block, Names
from derive.closed_forms.equilibrium import Markov
from derive.closed_forms.field import Field
from derive.closed_forms.mixtures import Mixtures
from derive.closed_forms.modes import Jump, Spectrum
from derive.closed_forms.root_classes import Coincidence
from derive.processes.levels import LevelProcess
from derive.text.quantities import Quantity
from derive.values import Expr


def with_repeated_roots(
    process: LevelProcess, quantity: Quantity, names: Names, points: Sequence[dict[Expr, Expr]]
) -> tuple[Expr, list[Block]]:
    """Return the formula for a quantity, and its definitions. ``points`` are stable values of the symbols."""
    phases, level = process.configurations, process.depth
    jumps = [
        Jump(source, phases.index(after), reached - level, rate)
        for source, phase in enumerate(phases)
        for (reached, after), rate in process.moves((level, phase))
    ]
    spectrum = Spectrum(len(phases), jumps, Field())
    equilibrium = Markov(process, names, spectrum.delay())
    solution = Confluent(spectrum, names, points, equilibrium.decay)
    measures = Mixtures(equilibrium, solution)
    try:
        solution.solve(list(equilibrium.unknowns), equilibrium.equations, explicit=True)
        expr = measures.of(quantity)
    except ZeroDivisionError:  # a wait falls at one rate in the product forms and in the boundary
        raise Coincidence from None
    variables = (quantity.symbols - set(points[0])) | {names.symbol("l", integer=True)}
    return solution.written(expr, variables), solution.blocks + measures.blocks
