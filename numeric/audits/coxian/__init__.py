"""Bertsimas (1987), as printed in the copy consulted."""

from collections.abc import Iterator

from numeric.audits.coxian import formulas, results
from numeric.audits.findings import Item


def items() -> Iterator[Item]:
    """List the paper's numbered formulas, its statements on roots, and its tables."""
    yield from formulas.items()
    yield from results.items()
