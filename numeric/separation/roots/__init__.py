"""Separation of variables in numbers: all the product forms of a set of independent components."""
