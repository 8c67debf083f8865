"""Queueing models, and the symbolic derivation of their product-form solutions."""

from derive._lazy import exports

_MODULES = {
    "errors": "ProductFormError InputError UnstableError UnsupportedError TooLargeError PrecisionError",
    "laws": "Exponential Erlang Coxian Hyperexponential ErlangMixture PhaseType",
    "general_laws": "Deterministic Gamma Uniform Lognormal Weibull Lomax Empirical Transform",
    "fitting": "fit",
    "models": "Queue",
    "structured_models": "BreakdownQueue OnOffQueue",
    "structured_process": "StructuredProcess Component",
    "routing": "ShortestDelay",
    "text.models": "parse",
    "steps": "Step Derivation",
    "output.tables": "latex_table",
    "derivations": "derivation",
    "closed_forms": "closed_form ClosedForm expansion",
}
__getattr__ = exports(__name__, {name: home for home, names in _MODULES.items() for name in names.split()})
