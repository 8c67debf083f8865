"""The letters, their values in the model, and Lindley's recursion."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress

import sympy
from sympy.core.function import AppliedUndef

from derive.errors import UnsupportedError
from derive.laws.transform import Transform
from derive.models.base import Model
from derive.papers import checks
from derive.papers.letters import Letters
from derive.papers.lindley.examples import schedules
from derive.processes.general_service import GeneralServiceProcess
from derive.proofs import cancelled, defined, equation, proved, residual
from derive.steps import Evidence, Step
from derive.values import Expr

PAPER = "Lindley (1952)"
_MOST_SAMPLES_SHOWN = 12


def _functions(process: GeneralServiceProcess) -> set[Expr]:
    """Return the calls of undefined functions in the transform of the service time."""
    law = process.service
    return set(law.expr.atoms(AppliedUndef)) if isinstance(law, Transform) else set()


class Setting:
    """W^*(s) is the transform of the wait W. The service time has the transform B^*(s) and moments b[n]."""

    def __init__(self, model: Model, process: GeneralServiceProcess) -> None:
        self.process, self.letters = process, Letters([*model.symbols, *_functions(process)])
        self.letters.adopt(process.arrival_rate, "lambda")
        self.letters.adopt(process.servers, "c")
        self.s, self.z = self.letters.symbol("s"), self.letters.symbol("z")
        self.rate = self.letters.symbol("lambda", positive=True)
        self.c = process.servers if process.servers.is_Symbol else self.letters.index("c")
        self.W, self.B, self.Q = map(self.letters.function, ("W^*", "B^*", "Q"))
        self.b, self.wait = self.letters.indexed("b"), self.letters.symbol("W")
        self.no_wait = self.letters.indexed("p")[0]

    def wait_moment(self, order: int) -> Expr:
        """Return the letter for a moment of the wait."""
        return self.letters.function("E")(self.wait**order)

    def service_moments(self, most: int) -> dict[Expr, Expr]:
        """Return those of the first moments of the service time that are finite, by their letters."""
        found = {}
        with suppress(UnsupportedError):
            for order in range(1, most + 1):
                found[self.b[order]] = self.process.service_moment(order)
        return found

    def laws(self, values: Mapping[Expr, Expr], reason: str, facts: Iterable[Expr] = ()) -> Step:
        """Return the step that gives the letters their values in this model. The ``facts`` must vanish."""
        law, known = self.process.service, tuple(facts)
        table = {letter: value for letter, value in values.items() if letter != value}
        if len(getattr(law, "samples", ())) <= _MOST_SAMPLES_SHOWN:
            table[self.B(self.s)] = law.transform(self.s)

        def establish(statement: Expr) -> Evidence:
            lines, what = (
                zip(statement, table.items(), strict=True),
                "each is computed from the model's distributions",
            )
            values = cancelled((defined(line, letter) - value for line, (letter, value) in lines), what)
            return proved(known, what) if known and values.status == "proved" else values

        return Step(
            "laws",
            sympy.Tuple(*(equation(*pair) for pair in table.items())),
            f"{reason} These are the values that the letters have in the model.",
            "the model",
            establish,
        )

    def recursion(self) -> Step:
        """Return Lindley's recursion, for one server or for several with constant times."""
        wait, gap, service = map(self.letters.indexed, "VAS")
        n, i = self.letters.index("n"), self.letters.index("i")
        words = "Number the jobs in the order of their arrival."
        if self.process.servers != 1:
            gaps = sympy.Sum(gap[n + i], (i, 1, self.c))
            return Step(
                "lindley_recursion",
                equation(wait[n + self.c], sympy.Max(0, wait[n] + self.b[1] - gaps, evaluate=False)),
                f"{words} With constant service times, jobs leave in the order in which they came, so job n "
                f"+ c takes the server of job n. It waits as at a single server that gets every c-th "
                f"arrival.",
                f"{PAPER}, for every c-th job",
                lambda statement: checks.on_examples(
                    schedules(wait, gap, n, self.c, self.b[1]),
                    lambda example: example.holds(statement),
                    "each job is given the server that is free first",
                ),
            )

        def establish(statement: Expr) -> Evidence:
            margin, leaves = sympy.Dummy(nonnegative=True), wait[n] + service[n]
            cases = (
                {gap[n + 1]: arrives, wait[n + 1]: starts - arrives}
                for arrives, starts in ((leaves + margin, leaves + margin), (leaves - margin, leaves))
            )
            return proved(
                (residual(statement).xreplace(case).doit() for case in cases),
                "it holds whether the next job comes before or after this one leaves",
            )

        return Step(
            "lindley_recursion",
            equation(wait[n + 1], sympy.Max(0, wait[n] + service[n] - gap[n + 1], evaluate=False)),
            f"{words} The next job starts when it has come and this one's service S_n has ended.",
            PAPER,
            establish,
        )
