"""Numbers from the derived formulas: right to the promised digits, or refused."""

from derive._lazy import exports

_MODULES = {
    "solvers": "solve",
    "solution": "Solution",
    "sweeps": "sweep Sweep",
    "crosscheck": "verify Report",
    "claims": "check Verdict",
    "kernels": "kernel Kernel",
    "plots": "plots",
    "audits": "audit",
}
__getattr__ = exports(__name__, {name: home for home, names in _MODULES.items() for name in names.split()})
