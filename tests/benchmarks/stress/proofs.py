"""The second judge: enclosures, which are proved. They catch a wrong reference too, and fill its gaps."""

import time
from contextlib import suppress

from flint import ctx, fmpq

from derive import ProductFormError, parse
from derive.text.quantities import parse_quantity
from numeric.certificates.certificate import Certificate
from tests.benchmarks.stress.limits import OutOfTime, time_limit

LIMIT = 2.0
"""The processor seconds that the enclosures get for a model."""


def enclosures(text, questions, digits):
    """Yield a ball with five more digits for each question, or None if there is none in time."""
    end, certificate = time.process_time() + LIMIT, None
    for question in questions:
        ball = None
        with suppress(ProductFormError, OutOfTime), time_limit(0.7 * (end - time.process_time())):
            certificate = certificate or Certificate(parse(text))
            ball = certificate.ball(parse_quantity(str(question)), digits + 5)
        yield ball


def is_right(got, ball, digits):
    """Say whether a relative error is proved to be within 0.5 * 10**-digits, or past it; else None."""
    with ctx.workprec(256):
        error, tolerance = abs(got - ball), abs(ball) * fmpq(1, 2 * 10**digits)
        if error <= tolerance:
            return True
        return False if error > tolerance or not got.is_finite() else None
