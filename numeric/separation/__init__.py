"""Separation of variables in numbers: the roots, and a package for each solver."""
