"""Finds components and presets by name."""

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
from spatialfx.errors import InputError, unknown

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
        try:
            plugin = point.load()
            self._manager.register(plugin, point.value)
            version = self._ask(plugin, "spatialfx_interface_version", 1)
            if version != hooks.INTERFACE_VERSION:
                raise InputError(
                    f"it needs interface version {version}, and this spatialfx has "
                    f"version {hooks.INTERFACE_VERSION}"
                )
            offers = [_offer(cls) for cls in self._ask(plugin, "spatialfx_components", ())]
            folder = self._ask(plugin, "spatialfx_presets", None)
            self._add(offers + (_presets(Path(folder)) if folder else []), provider)
        except (Exception, SystemExit) as error:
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
        for kind, name, _ in offers:
            if taken := self.entries.get(kind, {}).get(name):
                raise InputError(
                    f"the {kind} name {name!r} is taken by {taken.provider}; choose another"
                )
        for kind, name, item in offers:
            self.entries.setdefault(kind, {})[name] = Entry(item, provider)


def _offer(cls: type[Component]) -> tuple[str, str, Any]:
    if not (isinstance(cls, type) and issubclass(cls, Component) and hasattr(cls, "name")):
        raise InputError(f"{cls!r} must subclass one of the component interfaces and set `name`")
    return cls.kind, cls.name, cls


def _presets(folder: Path) -> list[tuple[str, str, Any]]:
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
        choice = choice()
    if isinstance(choice, interface):
        options = choice.config()
        del options["name"]
        return from_options(register(type(choice)), options, key)
    options = dict(choice) if isinstance(choice, Mapping) else {"name": choice}
    if "name" not in options:
        raise InputError(f"{key} needs a `name`: which {interface.kind} to use.")
    return from_options(registry().find(interface.kind, options.pop("name")), options, key)
