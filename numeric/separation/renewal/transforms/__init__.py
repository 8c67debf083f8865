"""The Laplace transform of any interarrival law, at complex arguments and in any arithmetic."""

from functools import lru_cache

from derive.errors import UnsupportedError
from derive.laws.base import Law
from derive.laws.general import Empirical, Lognormal, Weibull
from derive.laws.transform import Transform
from numeric.separation.renewal.transforms.base import GapTransform
from numeric.separation.renewal.transforms.densities import LognormalTransform, WeibullTransform
from numeric.separation.renewal.transforms.expressions import ExpressionTransform
from numeric.separation.renewal.transforms.samples import SampleTransform

__all__ = ["GapTransform", "transform_of"]


@lru_cache(maxsize=8)
def transform_of(law: Law) -> GapTransform:
    """Return the transform of a law that has a number for every symbol."""
    if isinstance(law, Transform) and law.undefined:
        raise UnsupportedError(
            f"G, or an undefined transform, stands for any distribution. That serves for derivations and "
            f"closed forms: for numbers, write the model out with a distribution in its place, such as "
            f"Gamma(2, mean={law.mean})"
        )
    if isinstance(law, Lognormal):
        return LognormalTransform(law)
    if isinstance(law, Weibull):
        return WeibullTransform(law)
    return SampleTransform(law) if isinstance(law, Empirical) else ExpressionTransform(law)
