"""``productform solve --proved``."""

from __future__ import annotations

from collections.abc import Sequence

from derive.errors import TooLargeError, UnsupportedError
from derive.models.base import Model
from derive.output.tables import latex_table
from derive.processes.room import RoomProcess
from derive.processes.ruled import RuleChain
from derive.text.quantities import LOSSES, SCALARS, Quantity
from numeric import enclosures
from numeric.certificates.certificate import Certificate
from numeric.cli import output
from numeric.progress import progress_bar
from numeric.solvers import bind, checked_digits


def _summary(model: Model) -> list[Quantity]:
    if isinstance(process := model.process(), RuleChain):
        return [Quantity("mean", (str(x),)) for x in process.variables]
    return list(map(Quantity, SCALARS + LOSSES if isinstance(process, RoomProcess) else SCALARS))


def measures(model: Model, asked: Sequence[Quantity], digits: int | None) -> list[enclosures.Enclosure]:
    """Enclose the scalar measures that a model has, and further quantities."""
    wanted = checked_digits(digits) or enclosures.DIGITS
    bound = bind(model, None)
    quantities = list(dict.fromkeys([*_summary(bound), *asked]))
    found, done = [], 0
    with progress_bar("Proving") as report:
        certificate = Certificate(bound, lambda step: report(done, len(quantities), step))
        for done, quantity in enumerate(quantities):
            report(done, len(quantities), str(quantity))
            try:
                found.append(enclosures.enclosure(certificate, quantity, wanted))
            except UnsupportedError:
                if quantity in asked:
                    raise
            except TooLargeError as reason:  # such as prob_empty in a very long room that is overloaded
                if quantity in asked or not certificate.bits:
                    raise
                output.echo(f"note: {quantity} is left out: {reason}", err=True)
    return found


def written(
    found: Sequence[enclosures.Enclosure], as_json: bool, latex: bool, notation: dict[str, str] | None = None
) -> str:
    """Write enclosures. In JSON their ends are strings, since a reader's floats might round them inwards."""
    if as_json:
        head = {"model": repr(found[0].model), "digits": found[0].digits, "proved": True}
        return output.to_json(head | {each.quantity: each.to_dict() for each in found})
    table = enclosures.table(found)
    if latex:
        return latex_table(table.rows, table.headings, notation=notation, model=found[0].model).rstrip()
    return table.text()
