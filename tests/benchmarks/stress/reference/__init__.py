"""Matrix-geometric solutions in python-flint, which share no code with ``derive`` or ``numeric``.

They work with midpoints at the current precision. ``accuracy`` compares two precisions to learn the error.
"""
