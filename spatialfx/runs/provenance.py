"""Which plugins a fit used: their versions, and their source as it was when they ran."""

import hashlib
import inspect
import json
import sys
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any

from spatialfx.components.base import Component
from spatialfx.components.registry import registry

Plugins = dict[str, dict[str, Any]]  # by provider: version, components, sha256 and source
_OURS = ("spatialfx", "spatialfx_builtins")


def plugins_of(*parts: Any) -> Plugins:
    """The plugins behind the components in a model's specification and an engine."""
    found: Plugins = {}
    providers = {e.item: e.provider for each in registry().entries.values() for e in each.values()}
    classes: list[Any] = [type(component) for component in _components(parts)]
    for cls in dict.fromkeys(classes):
        if _package(cls.__module__) not in _OURS:
            provider = providers.get(cls, cls.__module__)
            empty: dict[str, Any] = {"version": _version(provider), "components": [], "source": {}}
            plugin = found.setdefault(provider, empty)
            plugin["components"].append(cls.name)
            plugin["source"] |= _source(cls, plugin["version"] is not None)
    for plugin in found.values():
        text = json.dumps(plugin["source"], sort_keys=True)
        plugin["sha256"] = hashlib.sha256(text.encode()).hexdigest()
    return found


def code_of(plugins: Plugins) -> str:
    """Text that differs whenever the source of any of them does."""
    return " ".join(sorted(plugin["sha256"] for plugin in plugins.values()))


def changed(then: Plugins, now: Plugins) -> list[str]:
    """The plugins whose source is no longer what a run recorded."""
    return [name for name in then if then[name].get("sha256") != now.get(name, {}).get("sha256")]


def source_text(plugins: Plugins) -> str | None:
    """The content of `plugins.txt`, if there were any."""
    sections = [
        f"# ==== {provider} {plugin['version'] or ''}: {name} ====\n{text}"
        for provider, plugin in plugins.items()
        for name, text in plugin["source"].items()
    ]
    return "\n".join(sections) or None


def _components(part: Any) -> Iterator[Component]:
    if isinstance(part, Component):
        yield part
    if is_dataclass(part) and not isinstance(part, type):
        part = [getattr(part, field.name, None) for field in fields(part) if field.init]
    if isinstance(part, Mapping | list | tuple):
        for item in part.values() if isinstance(part, Mapping) else part:
            yield from _components(item)


@cache
def _version(provider: str) -> str | None:
    return next((found.version for found in metadata.distributions(name=provider)), None)


@cache  # a file that is edited later does not change the code that this process runs
def _source(cls: type, installed: bool) -> dict[str, str]:
    """The modules of an installed plugin; of a script or notebook, only the class and its bases."""
    own = [base for base in cls.__mro__ if issubclass(base, Component)]
    own = [base for base in own if _package(base.__module__) not in _OURS]
    if not installed:
        return {base.__qualname__: _class_text(base) for base in own}
    files: dict[str, Path] = {}
    for base in own:
        _gather(sys.modules[_package(base.__module__)], files)
    return {name: path.read_text("utf-8", "replace") for name, path in sorted(files.items())}


def _gather(top: ModuleType, files: dict[str, Path]) -> None:
    """Add all of a package, or a single module with those of its own folder that it uses."""
    for folder in map(Path, getattr(top, "__path__", ())):
        files |= {path.relative_to(folder.parent).as_posix(): path for path in folder.rglob("*.py")}
    path = Path(getattr(top, "__file__", None) or "")
    if path.suffix == ".py" and not hasattr(top, "__path__") and path.name not in files:
        files[path.name] = path
        for value in list(vars(top).values()):
            used = inspect.getmodule(value)
            if used and Path(getattr(used, "__file__", None) or "").parent == path.parent:
                _gather(used, files)


def _class_text(cls: type) -> str:
    try:
        return inspect.getsource(cls)
    except (OSError, TypeError):  # a notebook keeps the source of functions, but not of classes
        methods = [value for value in vars(cls).values() if inspect.isfunction(value)]
        return "\n".join(map(_function_text, methods))


def _function_text(function: Any) -> str:
    try:
        return inspect.getsource(function)
    except OSError:
        return f"# The source of {function.__qualname__} is not known."


def _package(module: str) -> str:
    return module.partition(".")[0]
