"""The hooks through which plugins offer components and presets.

A plugin is a module that a package names in the `spatialfx` entry-point group.
"""

from collections.abc import Iterable
from pathlib import Path

import pluggy

from spatialfx.components.base import Component

INTERFACE_VERSION = 1

hookspec = pluggy.HookspecMarker("spatialfx")
hookimpl = pluggy.HookimplMarker("spatialfx")


@hookspec
def spatialfx_interface_version() -> int:  # type: ignore[empty-body]
    """The version of the interfaces that the plugin was written for. Without this hook, 1."""


@hookspec
def spatialfx_components() -> Iterable[type[Component]]:  # type: ignore[empty-body]
    """The plugin's likelihoods, spatial priors, loading structures, mixtures and engines."""


@hookspec
def spatialfx_presets() -> Path:  # type: ignore[empty-body]
    """A folder of YAML files, each a model that users choose by the file's name."""
