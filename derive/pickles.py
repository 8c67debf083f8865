"""Pickles name public objects only, and those of earlier releases still open.

A pickle holds the module of each class in it, so moving a file would break it. Laws, models, solutions and
sweeps are therefore pickled as calls of public names. The first release pickled them by their modules, and
``MOVED`` says where each of those is to be found.
"""

from __future__ import annotations

import operator
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType
from typing import Any, TypeAlias

Reduction: TypeAlias = tuple[Callable[..., Any], tuple[Any, ...]]
"""What ``__reduce__`` returns: a function that builds the object again, and its arguments."""

MOVED = {
    "derive.laws": "derive",
    "derive.general_laws": "derive",
    "derive.models": "derive",
    "derive.routing": "derive",
    "derive.structured_models": "derive",
    "derive.structured_process": "derive",
}
"""For each module of the first release that pickles name, the module that has its classes."""


@dataclass(frozen=True)
class _PublicName:
    """Stands for a public function or class, and is that object once it is unpickled."""

    path: str

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return resolve_name(self.path)(*arguments, **options)

    def __reduce_ex__(self, protocol: object) -> Reduction:
        return resolve_name, (self.path,)


def call_of(package: str, public: Callable[..., Any], /, *arguments: Any, **options: Any) -> Reduction:
    """Return what pickles an object as ``public(*arguments, **options)``.

    A class that the package does not export, such as a user's own model, is pickled in the usual way.
    """
    if getattr(sys.modules[package], public.__name__, None) is public:
        public = _PublicName(f"{package}:{public.__name__}")
    return operator.call, (partial(public, *arguments, **options),)


def moved_from(module: str) -> Callable[[str], Any]:
    """Return the ``__getattr__`` of a module that is in ``MOVED``."""

    def find(name: str) -> Any:
        home = resolve_name(MOVED[module])
        if name not in home.__all__:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(home, name)

    return find


class _MovedModules:
    """Imports the modules of ``MOVED`` that have no file, and the packages above them."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if any(f"{old}.".startswith(f"{name}.") for old in MOVED):
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in MOVED:
            vars(module)["__getattr__"] = moved_from(module.__name__)


def open_released_pickles() -> None:
    """Let ``import`` find the moved modules. It looks here last, so a file of the same name comes first."""
    sys.meta_path.append(_MovedModules())
