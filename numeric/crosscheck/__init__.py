"""The cross-check, which compares a solution with methods that share nothing with it but the model.

The checks that do not decide the verdict have these limits, past which they are skipped:

* ``process``, ``balance`` and ``chain states`` take every state up to c + 1 jobs if there are at most 600,
  and otherwise a fixed sample of 40 from each of at most 11 levels. The last two are skipped if a service
  distribution has redundant phases.
* For phase-type arrivals, ``terms``, ``chain``, ``chain states``, ``balance`` and ``default digits`` take
  about 300 terms with one server, and fewer with more servers or arrival phases: E10/E3/10 runs, and M/E2/200
  does not. ``chain, default``, which decides the verdict, has no such limit.
* ``roots`` takes 40,000 logarithms in a Newton step at 50 digits, which allows the 1,001 roots of E5/E5/10.
  For ``Empirical`` arrivals, that limit is on the roots times the distinct samples.
"""

from numeric.crosscheck.report import Check, Report
from numeric.crosscheck.verification import verify

__all__ = ["Check", "Report", "verify"]
