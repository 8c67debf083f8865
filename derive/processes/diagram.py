"""The transition diagram of a chain: where its states and arrows go, and the same as TikZ.

Levels run from left to right and phases upwards, one unit apart. A point is a complex number.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import sympy

from derive.errors import InputError, TooLargeError
from derive.output import latex
from derive.output.notation import TYPED, Notation
from derive.output.printers import line, tex
from derive.processes.ruled import UnboundedChain, Values
from derive.processes.thresholds import Threshold
from derive.values import Expr, Value, exact, show

MOST_STATES = 200
_FEW_LEVELS, _MANY_LEVELS = 4, 10


class Node(NamedTuple):
    """A state with the values of its variables. Without values it stands for the levels that are left out."""

    at: complex
    values: Sequence[Expr]


class Arrow(NamedTuple):
    """A transition between two nodes, as a parabola with one control point."""

    source: int
    target: int
    rate: Expr
    control: complex
    label: complex
    """The point of the arrow beside which its rate stands."""
    side: complex
    """The direction from that point to the rate."""


def _shown_levels(rules: Threshold, up_to: int | None) -> tuple[list[int], dict[int, int]]:
    """Return the levels that are drawn, and the column of each of them and of each that dots stand for."""
    chain, levels = rules.chain, rules.levels
    listed = sorted({state[rules.axis] for state in chain.states})
    low, last, is_endless = listed[0], listed[-1], isinstance(chain, UnboundedChain)
    if rules.symbol is not None:
        shown = range(low, low + 3 if up_to is None else min(max(up_to, low) + 1, levels.large // 2 - 1))
        far = range(levels.large - 1, levels.large + 2 if is_endless else last + 1)
        columns = {m: m - low for m in (*shown, shown.stop)} | {far.start - 1: len(shown)}
        return [*shown, *far], columns | {m: len(shown) + 1 + m - far.start for m in (*far, far.stop)}
    if up_to is None:
        up_to = min(max(last + 1, low + _FEW_LEVELS) if is_endless else last, low + _MANY_LEVELS)
    if up_to - low > MOST_STATES and (is_endless or last - low > MOST_STATES):
        raise TooLargeError(f"a diagram shows {MOST_STATES} states at most: choose a lower last level")
    shown = range(low, max(low, up_to if is_endless else min(up_to, last)) + 1)
    return list(shown), {m: m - low for m in (*shown, shown.stop)}


class Diagram:
    """The ``nodes`` and ``arrows`` of the levels up to a last one."""

    def __init__(self, rules: Threshold, up_to: Value | None = None) -> None:
        if up_to is not None and not (up_to := exact(up_to, "up_to")).is_Integer:
            raise InputError(f"up_to must be a whole number, not {show(up_to)}")
        rules.check_outline()
        self.variables, chain = rules.rules.state, rules.chain
        shown, columns = _shown_levels(rules, None if up_to is None else int(up_to))
        phases = sorted({*map(rules.phase, chain.states), *getattr(chain, "phases", ())})
        states = [s for m in columns for phase in phases if chain.occurs(s := rules.state(m, phase))]
        if (count := sum(state[rules.axis] in shown for state in states)) > MOST_STATES:
            raise TooLargeError(f"a diagram shows {MOST_STATES} states at most, and this has {count:,}")
        rows = {phase: row for row, phase in enumerate(sorted(set(map(rules.phase, states))))}
        places: dict[complex, int] = {}
        numbers: dict[Values, int] = {}
        self.nodes: list[Node] = []
        for state in states:
            level, phase = state[rules.axis], rules.phase(state)
            at = complex(columns[level], rows[phase])
            numbers[state] = places.setdefault(at, len(places))
            if len(places) > len(self.nodes):
                values = sympy.Tuple(*rules.state(rules.levels.exact(level), phase))
                self.nodes.append(Node(at, values.args if level in shown else ()))
        rates = {
            (numbers[state], numbers[target]): rate
            for state in states
            for target, rate in rules.moves(state).items()
            if target in numbers and (state[rules.axis] in shown or target[rules.axis] in shown)
        }
        self.arrows = [self._arrow(a, b, rate, (b, a) in rates) for (a, b), rate in rates.items()]

    def _arrow(self, source: int, target: int, rate: Expr, has_reverse: bool) -> Arrow:
        """Bend an arrow to its left if it would otherwise cover another arrow, or pass through a state."""
        start, end = self.nodes[source].at, self.nodes[target].at
        way = end - start
        steps, side = math.gcd(int(way.real), int(way.imag)), 1j * way / abs(way)
        height = 0.1 * has_reverse if steps == 1 else 0.16 * abs(way) + 0.06
        control = (start + end) / 2 + 2 * height * side
        t = 0.36 if way.real and way.imag else 0.5  # diagonals cross in their middles
        label = (1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end
        return Arrow(source, target, rate, control, label, side)

    @property
    def unit(self) -> float:
        """The distance between neighbours, in centimetres, at which the labels fit."""
        rates = max((len(line(arrow.rate)) for arrow in self.arrows), default=0)
        return 2 * self.radius + min(max(0.5 + 0.17 * rates, 1.1), 5)

    @property
    def radius(self) -> float:
        """The radius of a state, in centimetres."""
        return max(0.4, 0.1 + 0.095 * max(len(",".join(map(line, node.values))) for node in self.nodes))

    def tikz(self, document: bool = False, notation: Notation = TYPED) -> str:
        """Return a picture for the package tikz, or a whole document with it."""

        written = partial(tex, notation=notation)

        def point(z: complex) -> str:
            return f"({z.real + 0:.3g},{z.imag + 0:.3g})"

        state = f"circle, draw, inner sep=0pt, minimum size={2 * self.radius:.2f}cm"
        lines = [
            f"\\begin{{tikzpicture}}[x={self.unit:.2f}cm, y={self.unit:.2f}cm, >=stealth, font=\\small,",
            f"    state/.style={{{state}}}, rate/.style={{inner sep=2pt}}]",
        ]
        for number, (at, values) in enumerate(self.nodes):
            style, text = (
                ("state", ",".join(map(written, values))) if values else ("state, draw=none", r"\cdots")
            )
            lines.append(f"  \\node[{style}] (s{number}) at {point(at)} {{${text}$}};")
        for source, target, rate, control, label, side in self.arrows:
            start, end = self.nodes[source].at, self.nodes[target].at
            first, second = (point((z + 2 * control) / 3) for z in (start, end))
            path = "--" if control == (start + end) / 2 else f".. controls {first} and {second} .."
            anchor = round(math.degrees(cmath.phase(-side))) % 360
            lines.append(f"  \\draw[->] (s{source}) {path} (s{target});")
            lines.append(f"  \\node[rate, anchor={anchor}] at {point(label)} {{${written(rate)}$}};")
        picture = "\n".join([*lines, "\\end{tikzpicture}"])
        if not document:
            return f"% Needs the packages tikz, amsmath and amssymb.\n{picture}\n"
        names = ", ".join(map(written, self.variables))
        fitted = "\\resizebox{\\ifdim\\width>\\linewidth\\linewidth\\else\\width\\fi}{!}"
        body = f"\\begin{{center}}\n{fitted}{{%\n{picture}}}\n\nEach state shows ${names}$.\n\\end{{center}}"
        whole = latex.document("Transition diagram", body)
        return whole.replace("\\begin{document}", "\\usepackage{tikz}\n\\begin{document}", 1)
