"""Finds the package for a user's module: the installed one if it is the same version, or else its own copy."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class Finder:
    def __init__(self, package: str, sources: dict[str, str]) -> None:
        self.package = package
        self.sources = {f"{package}.{name}".removesuffix(".__init__"): text for name, text in sources.items()}

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader, is_package=name == self.package) if name in self.sources else None

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        exec(compile(self.sources[module.__name__], f"<{module.__name__}>", "exec"), module.__dict__)


def load(owner: str, sources: list[tuple[str, str]], native: ModuleType) -> ModuleType:
    try:
        installed = importlib.import_module("qoc_runtime")
        if getattr(installed, "__version__", None) == native.__version__:
            return installed
    except ImportError:
        pass
    package = f"_qoc_runtime_of_{owner.replace('.', '_')}"
    sys.modules[f"{package}._native"] = native
    sys.meta_path.append(Finder(package, dict(sources)))
    return importlib.import_module(package)
