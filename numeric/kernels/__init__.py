"""Kernels: SymPy expressions as fast functions of any precision."""
