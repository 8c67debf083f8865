"""``summary()`` of seeded models of every family, size and load, against the faster of two direct solvers."""
