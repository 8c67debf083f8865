"""Shortest expected delay routing, by the compensation method of Adan and Wessels (1993)."""

from numeric.compensation.problems import RoutingProblem as problem

__all__ = ["problem"]
