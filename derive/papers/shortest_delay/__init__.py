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

The formulas themselves come from ``derive.methods.compensation``. ``setting`` writes statements for one
model, and ``assembly`` picks its steps.
"""

from derive.papers.shortest_delay.assembly import derivation

__all__ = ["derivation"]
