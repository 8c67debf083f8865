"""Adan and Wessels (1993), as printed in the copy consulted."""

from collections.abc import Iterator

from numeric.audits.findings import Item
from numeric.audits.shortest_delay import formulas, remarks, results


def items() -> Iterator[Item]:
    """Yield the paper's formulas, its remarks on them, and the entries of its five tables."""
    for part in (formulas, remarks, results):
        yield from part.items()
