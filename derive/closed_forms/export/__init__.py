"""A closed form as a function in another language, which is right to 8 digits or gives no number.

``program`` turns a closed form into a list of steps, and ``source`` has a language write them. In Python, C
and Octave the steps run in ball arithmetic: each number is a midpoint with a radius that bounds its error.
The code carries that arithmetic along, from ``runtime`` and ``routines``.
"""
