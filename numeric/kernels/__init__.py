"""Kernels: SymPy expressions as fast functions of any precision.

``printing`` and ``formula`` compile an expression for any arithmetic. For a user's ``kernel`` in ``public``,
``compiled`` runs it in floats with error bounds (``bounded``), and where those fall short in ``balls``.
"""
