"""Imports go down the layers only, and form no cycle. Imports inside functions count."""

import ast
import re
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

LAYERS = [
    # A module belongs to the longest name here that it starts with. It may import its own and earlier lines.
    "derive derive._lazy derive.pickles derive.errors derive.progress derive.screens",
    "derive.global_precision derive.balls derive.constants",
    "derive.values derive.indices derive.text derive.output derive.record",
    "derive.processes.components",
    "derive.laws derive.text.samples",
    "derive.processes",
    "derive.models",
    "derive.text.model_reader derive.text.kendall derive.text.spellings derive.text.guesses",
    "derive.text.calls derive.text.models derive.output.tables",
    "derive.algebra derive.statements derive.evidence derive.steps derive.proofs",
    "derive.methods derive.vandermonde derive.recurrences",
    "derive.papers derive.derivations derive.closed_forms",
    "numeric numeric.precision numeric.display numeric.progress numeric.startup numeric.hints",
    "numeric.kernels numeric.mixtures",
    "numeric.steady_state numeric.batch_axis numeric.answers numeric.distributions",
    "numeric.solution numeric.rules numeric.separation numeric.compensation",
    "numeric.certificates",
    "numeric.solvers numeric.kernels.public numeric.kernels.closed_forms",
    "numeric.enclosures",
    "numeric.crosscheck numeric.claims numeric.sweeps numeric.plots",
    "numeric.audits numeric.thresholds",
    "numeric.cli",
]
SOLVERS = (
    "numeric.rules",
    "numeric.separation",
    "numeric.compensation",
    "numeric.kernels",
    "numeric.mixtures",
)
FORBIDDEN = [
    # What some packages may not import, although it lies below them.
    *((package, "derive.papers") for package in (*SOLVERS, "derive.closed_forms")),
    *(("numeric.crosscheck", package) for package in (*SOLVERS, "derive.methods")),
]


def within(module, package):
    return f"{module}.".startswith(f"{package}.")


def sources():
    paths = (path for package in ("derive", "numeric") for path in (ROOT / package).rglob("*.py"))
    names = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in paths}
    return {name.removesuffix(".__init__"): path.read_text(encoding="utf-8") for name, path in names.items()}


def public_homes():
    stubs = ((package, (ROOT / package / "__init__.pyi").read_text()) for package in ("derive", "numeric"))
    return {
        f"{package}.{name}": home
        for package, text in stubs
        for home, name in re.findall(r"^from (\S+) import (\w+)", text, re.MULTILINE)
    }


def imports(texts):
    """Return the modules that each imports. Importing a module runs the packages above it too."""
    homes, graph = public_homes(), {}
    for module, text in texts.items():
        named = set()
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                named |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                paths = (f"{node.module}.{alias.name}" for alias in node.names)
                named |= {path if path in texts else homes.get(path, node.module) for path in paths}
            elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
                named.add(homes.get(f"{node.value.id}.{node.attr}", ""))
        packages = {name.rsplit(".", up)[0] for name in named for up in range(1, name.count(".") + 1)}
        above = {package for package in packages if not within(module, package)}
        graph[module] = (named | above) & texts.keys() - {module}
    return graph


def layer(module):
    places = {name: place for place, line in enumerate(LAYERS) for name in line.split()}
    name = max((name for name in places if within(module, name)), key=len)
    assert "." in name or module == name, f"{module} has no layer"
    return places[name]


def upward(graph):
    return sorted(
        f"{module} imports {other}"
        for module, others in graph.items()
        for other in others
        if (layer(other) > layer(module) and graph[other])  # a package that imports nothing does no harm
        or any(within(module, package) and within(other, banned) for package, banned in FORBIDDEN)
    )


def cycle(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None


@pytest.fixture(scope="module")
def texts():
    return sources()


@pytest.fixture(scope="module")
def graph(texts):
    return imports(texts)


def test_imports_go_down_the_layers(graph):
    assert upward(graph) == []


def test_imports_form_no_cycle(graph):
    assert cycle(graph) is None


def test_the_proofs_reach_the_solvers_through_their_hints_alone(graph):
    own = "numeric.certificates"
    outside = {
        (module, other)
        for module, others in graph.items()
        for other in others
        if within(module, own)
        and not within(other, own)
        and within(other.replace("derive.methods", "numeric"), "numeric")
    }
    assert {module for module, _ in outside} == {f"{own}.hints"}
    assert {module for module in graph if f"{own}.hints" in graph[module]} == {f"{own}.methods"}


def test_an_import_inside_a_function_is_seen(texts, graph):
    empty = dict.fromkeys(texts, "")
    planted = imports(empty | {"derive.values": "def f():\n    from numeric import solve"})["derive.values"]
    spoilt = graph | {"derive.values": planted}
    assert "derive.values imports numeric.solvers" in upward(spoilt)
    assert "derive.values" in cycle(spoilt)


def test_no_module_is_loaded_by_a_name_in_a_string(texts):
    loading = {
        name for name, text in texts.items() if re.search("import_module|resolve_name|__import__", text)
    }
    assert loading == {"derive._lazy", "derive.pickles"}


def test_solvers_closed_forms_and_sweeps_never_ask_what_class_a_model_has(texts):
    readers = (
        "numeric.rules",
        "derive.closed_forms",
        "numeric.separation",
        "numeric.compensation",
        "numeric.sweeps",
    )
    asking = (
        r"model\.family\b|isinstance\(.*\b(Queue|BreakdownQueue|OnOffQueue|StructuredProcess|ShortestDelay)\b"
    )
    found = [
        name
        for name, text in texts.items()
        if any(within(name, reader) for reader in (*readers, "numeric.solvers")) and re.search(asking, text)
    ]
    assert found == []
