"""Adan and Wessels (1993), Shortest expected delay routing for Erlang servers.

==========================================================  ===============
In the paper                                                File
==========================================================  ===============
(2.1)-(2.6), (5.2)-(5.6): the balance equations             ``balance``
(3.1)-(3.3), (6.17), (8.3), (8.4): Lemmas 3.1, 3.2 and 4.1  ``vertical``
(3.4): Lemma 3.3, and its solution                          ``horizontal``
(5.8)-(5.25): Theorem 5.2, Lemma 8.2, the starting values   ``jockeying``
Lemma 6.3: the limits far down a tree                       ``limits``
Theorem 6.1, Definition 6.3, and the proof that N <= r + 1  ``convergence``
(6.20), (7.1), (7.2), (7.5), (7.6): Theorems 5.1 and 6.2    ``measures``
==========================================================  ===============

``walk`` has the letters and the regions with the same transitions, and ``formulas`` what the solver
evaluates. ``setting`` writes statements for one model, and ``assembly`` picks its steps.
"""

from derive._lazy import exports

# The solver imports ``formulas``, and should not wait for the steps.
__getattr__ = exports(__name__, {"derivation": "assembly"})
