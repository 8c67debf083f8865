# The public names. Type checkers read this file, and so does __init__.py, which loads each on first use.

from numeric import plots as plots
from numeric.audits import audit as audit
from numeric.claims import Verdict as Verdict
from numeric.claims import check as check
from numeric.crosscheck import Report as Report
from numeric.crosscheck import verify as verify
from numeric.enclosures import Enclosure as Enclosure
from numeric.enclosures import enclose as enclose
from numeric.kernels.public import Kernel as Kernel
from numeric.kernels.public import kernel as kernel
from numeric.solution import Solution as Solution
from numeric.solvers import solve as solve
from numeric.sweeps import Sweep as Sweep
from numeric.sweeps import sweep as sweep
from numeric.thresholds import threshold as threshold
