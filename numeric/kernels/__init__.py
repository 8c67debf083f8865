"""Kernels: SymPy expressions as fast functions of any precision.

``printing`` and ``formula`` compile an expression for any arithmetic, and the solvers need no more. A user's
``kernel`` (``public``) is first run in floats with error bounds (``bounded``). At the points where those
bounds are too wide, ``compiled`` runs it again in ball arithmetic (``balls``).
"""
