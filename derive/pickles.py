"""Pickles name public objects only, and those of earlier releases still open.

A pickle holds the module of each class in it, so moving a file would break it. Laws, models, solutions and
sweeps are therefore pickled as calls of public names. The first release pickled them by their modules, and
``MOVED`` says where each of those is to be found.
"""

from __future__ import annotations

import operator
import sys
from collections.abc import Callable, Sequence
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
    "numeric.queues.phase_arrivals": "numeric.separation.phase_arrivals.phase_arrivals",
    "numeric.renewal.busy_period": "numeric.separation.renewal.busy_period",
    "numeric.renewal.multi_server": "numeric.separation.renewal.multi_server",
    "numeric.renewal.single_server": "numeric.separation.renewal.single_server",
    "numeric.structured.process": "numeric.separation.structured.process",
    "numeric.structured.solution": "numeric.separation.structured.solution",
}
"""For each module of the first release that pickles name, the module that has its classes."""


class PublicName:
    """Stands for a public name such as ``"numeric:solve"``, and is what that names once unpickled."""

    def __init__(self, path: str) -> None:
        self._path = path

    def __call__(self, *arguments: object, **options: object) -> object:
        return resolve_name(self._path)(*arguments, **options)

    def __reduce__(self) -> Reduction:
        return resolve_name, (self._path,)


class Call:
    """Stands for the result of a call, and is that result once unpickled."""

    def __init__(self, function: Callable[..., object], /, *arguments: object, **options: object) -> None:
        self._run = partial(function, *arguments, **options)

    def __reduce__(self) -> Reduction:
        return operator.call, (self._run,)

    def __getattr__(self, name: str) -> object:
        # ``copy.copy`` does not unpickle, and hands this object to ``attribute``'s getter as it is.
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._run(), name)

    def attribute(self, path: str) -> Reduction:
        """Return what pickles an object as an attribute of the result, such as ``"busy_period.served"``."""
        return operator.attrgetter(path), (self,)


def by_public_name(kind: type) -> Callable[..., object]:
    """Return the public name of a class of ``derive``. Any other, such as a user's model, stays as it is."""
    is_public = getattr(sys.modules["derive"], kind.__name__, None) is kind
    return PublicName(f"derive:{kind.__name__}") if is_public else kind


def moved_from(module: str) -> Callable[[str], Any]:
    """Return the ``__getattr__`` of a module that is in ``MOVED``."""

    def find(name: str) -> Any:
        home = resolve_name(MOVED[module])
        if name.startswith("__") or name not in dir(home):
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
