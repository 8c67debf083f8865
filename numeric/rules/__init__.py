"""The solvers for a chain that is given by rules: finite, a level process, or a birth-death chain."""
