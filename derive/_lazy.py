"""Names that load on first use, so that a numeric command does not wait for the symbolic modules."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def load(path: str) -> Any:
    """Return the object that ``"module:name"`` names. Paths are the toolkit's own, never a user's."""
    module, _, name = path.partition(":")
    return getattr(import_module(module), name)


def exports(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """Return a package's ``__getattr__``, given the module that defines each public name."""

    def find(name: str) -> Any:
        if homes.get(name) == name:
            return import_module(f"{package}.{name}")
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        found = load(f"{package}.{homes[name]}:{name}")
        setattr(import_module(package), name, found)
        return found

    return find
