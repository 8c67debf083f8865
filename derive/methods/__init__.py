"""The symbolic methods that several derivations and solvers share."""
