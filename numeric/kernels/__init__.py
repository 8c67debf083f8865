"""Kernels: SymPy expressions as fast functions of any precision."""

from derive._lazy import exports

__getattr__ = exports(__name__, {"kernel": "public", "Kernel": "public"})
