"""Finds components and presets by name."""

import inspect
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib import metadata, resources
from pathlib import Path
from typing import Any, TypeVar

import pluggy

from spatialfx.components import hooks
from spatialfx.components.base import Component, from_options
from spatialfx.errors import InputError, listing, unknown
from spatialfx.yaml_text import read_yaml

C = TypeVar("C", bound=Component)

PRESET = "preset"
_SESSION = "this Python process"


@dataclass(frozen=True)
class Entry:
    """A component's class or a preset's file, and who provides it."""

    item: Any
    provider: str


class Registry:
    """What the plugins offer, by kind and name. A faulty plugin is left out and named."""

    def __init__(self) -> None:
        self.entries: dict[str, dict[str, Entry]] = {}
        self.problems: list[str] = []
        self._manager = pluggy.PluginManager("spatialfx")
        self._manager.add_hookspecs(hooks)
        self._add(_presets(Path(str(resources.files("spatialfx.conf") / "model"))), "spatialfx")

    def load(self, point: metadata.EntryPoint) -> None:
        """Add a plugin, whole or not at all."""
        provider = point.dist.name if point.dist else point.name
        plugin = None
        try:
            plugin = point.load()
            self._manager.register(plugin, point.value)
            version = self._ask(plugin, "spatialfx_interface_version", 1)
            if version != hooks.INTERFACE_VERSION:
                raise InputError(
                    f"it needs interface version {version}, and this spatialfx has "
                    f"version {hooks.INTERFACE_VERSION}"
                )
            self._manager.check_pending()  # a misspelt hook would otherwise offer nothing
            offers = [_offer(cls) for cls in self._ask(plugin, "spatialfx_components", ())]
            folder = self._ask(plugin, "spatialfx_presets", None)
            self._add(offers + (_presets(Path(folder)) if folder else []), provider)
        except (Exception, SystemExit) as error:
            if provider == "spatialfx":  # a dependency is broken, and nothing can be fitted
                raise
            if plugin is not None and self._manager.get_plugin(point.value) is plugin:
                self._manager.unregister(plugin)
            reason = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            self.problems.append(f"The plugin {provider} ({point.value}) was left out: {reason}")

    def register(self, cls: type[Component]) -> None:
        """Add a component defined in this process, in place of an earlier definition of it."""
        kind, name, _ = _offer(cls)
        earlier = self.entries.get(kind, {}).get(name)
        if earlier and earlier.item is cls:
            return
        if earlier and earlier.provider == _SESSION:
            del self.entries[kind][name]
        self._add([(kind, name, cls)], _SESSION)

    def find(self, kind: str, name: object) -> Any:
        """The class or file registered under a name."""
        entries = self.entries.get(kind, {})
        if not isinstance(name, str) or name not in entries:
            raise InputError(" ".join([str(unknown(kind, name, entries)), *self.problems]))
        return entries[name].item

    def _ask(self, plugin: object, hook: str, default: Any) -> Any:
        others = self._manager.get_plugins() - {plugin}
        return next(iter(self._manager.subset_hook_caller(hook, others)()), default)

    def _add(self, offers: list[tuple[str, str, Any]], provider: str) -> None:
        for kind, name, item in offers:
            if any(other[:2] == (kind, name) and other[2] is not item for other in offers):
                raise InputError(f"it offers the {kind} name {name!r} twice")
            taken = self.entries.get(kind, {}).get(name)
            if taken and not _gives_way(taken, kind, name):
                raise InputError(
                    f"the {kind} name {name!r} is taken by {taken.provider}; choose another `name`"
                )
        for kind, name, item in offers:
            self.entries.setdefault(kind, {})[name] = Entry(item, provider)


def _gives_way(taken: Entry, kind: str, name: str) -> bool:
    """Whether a name is that of a built-in which came after plugins were free to choose it."""
    if taken.provider != "spatialfx":
        return False
    reserved = resources.files("spatialfx.conf") / "reserved_names.yaml"
    return name not in read_yaml(Path(str(reserved)), "list of names").get(kind, ())


def _offer(cls: type[Component]) -> tuple[str, str, Any]:
    if not (isinstance(cls, type) and issubclass(cls, Component) and hasattr(cls, "name")):
        raise InputError(f"{cls!r} must subclass one of the component interfaces and set `name`")
    if inspect.isabstract(cls):
        missing = ", ".join(sorted(vars(cls)["__abstractmethods__"]))
        raise InputError(f"the {cls.kind} {cls.name} must define {missing}")
    return cls.kind, cls.name, cls


def _presets(folder: Path) -> list[tuple[str, str, Any]]:
    if not folder.is_dir():
        raise InputError(f"its folder of presets, {folder}, is missing: ship it as package data")
    return [(PRESET, path.stem, path) for path in sorted(folder.glob("*.yaml"))]


@cache
def registry() -> Registry:
    """The registry of this process, with every installed plugin loaded."""
    found = Registry()
    # Ours first, so that it is the newcomer that loses a clash of names.
    points = metadata.entry_points(group="spatialfx")
    for point in sorted(points, key=lambda p: (not p.dist or p.dist.name != "spatialfx", p.value)):
        found.load(point)
    for problem in found.problems:
        warnings.warn(problem, stacklevel=2)
    return found


def register(cls: type[C]) -> type[C]:
    """Make a component available by name in this process. Works as a class decorator."""
    registry().register(cls)
    return cls


def create(interface: type[C], choice: Any, key: str) -> C:
    """A new component from its name, a mapping of `name` and options, or an instance."""
    if isinstance(choice, type) and issubclass(choice, interface):
        return from_options(register(choice), {}, key)
    if isinstance(choice, interface):
        cls, options = register(type(choice)), choice.config()
        # The copy is made from the options, and would lose whatever else `__init__` was given.
        if lost := inspect.signature(cls.__init__).parameters.keys() - {"self", *options}:
            raise InputError(
                f"{cls.__name__}.__init__ takes {listing(sorted(lost))}. Declare options as "
                "annotated class attributes, such as `df: float = 4.0`, and drop `__init__`."
            )
        del options["name"]
        return from_options(cls, options, key)
    options = dict(choice) if isinstance(choice, Mapping) else {"name": choice}
    if "name" not in options:
        raise InputError(f"{key} needs a `name`: which {interface.kind} to use.")
    return from_options(registry().find(interface.kind, options.pop("name")), options, key)
