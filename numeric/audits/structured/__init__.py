"""Selen, Adan and van Leeuwaarden, Product-form solutions for a class of structured Markov processes."""

from collections.abc import Iterator

from numeric.audits.findings import Item
from numeric.audits.structured import examples, formulas


def items() -> Iterator[Item]:
    """List the paper's formulas, and then its examples and Table 1."""
    yield from formulas.items()
    yield from examples.items()
