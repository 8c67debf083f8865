"""Helpers that compare balls and enclosures with values from other methods."""

from fractions import Fraction

import mpmath
from flint import arb, ctx

from derive.text.quantities import parse_quantity
from numeric import solve
from numeric.certificates.certificate import Certificate
from numeric.enclosures import enclosure
from numeric.solvers import bind


def holds(ball, value, digits):
    """Say whether a ball meets the interval in which a value with so many right digits puts the truth."""
    with ctx.workprec(400):
        x = arb(mpmath.nstr(value, digits + 5)) if isinstance(value, mpmath.mpf) else arb(value)
        return ball.overlaps(x + x * arb(0, 10.0**-digits))


def assert_encloses(model, quantities, params=None, digits=15):
    """Compare with the solver at ten more digits, and return the name of the method."""
    bound = bind(model, params)
    certificate, solution = Certificate(bound), solve(bound, digits=digits + 10)
    for quantity in map(parse_quantity, quantities):
        value = quantity.of(solution)
        assert holds(certificate.ball(quantity, digits), value, digits + 10), quantity
        found = enclosure(certificate, quantity, digits)
        assert 0 <= found.upper - found.lower <= abs(found.lower) * Fraction(1, 10**digits), quantity
    return certificate.method.name
