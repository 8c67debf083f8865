"""Names that load on first use, so that a numeric command does not wait for the symbolic modules."""

import ast
from collections.abc import Callable, Mapping
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

_module = cache(import_module)


def load(path: str) -> Any:
    """Return the object that ``"module:name"`` names. Paths are the toolkit's own, never a user's."""
    module, _, name = path.partition(":")
    return getattr(_module(module), name)


def exports(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """Return a package's ``__getattr__``, given the module within it of each name; "" for a module."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        found = load(f"{package}.{homes[name]}:{name}") if homes[name] else import_module(f"{package}.{name}")
        setattr(import_module(package), name, found)
        return found

    return find


def attach(package: str, file: str) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """Return a package's ``__getattr__``, ``__dir__`` and ``__all__``, from the imports in its stub."""
    stub = ast.parse(Path(file).with_suffix(".pyi").read_text(encoding="utf-8"))
    imports = (node for node in stub.body if isinstance(node, ast.ImportFrom))
    homes = {alias.name: str(node.module)[len(package) + 1 :] for node in imports for alias in node.names}
    return exports(package, homes), lambda: sorted(homes), sorted(homes)
