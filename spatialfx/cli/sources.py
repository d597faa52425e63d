"""Where Hydra finds configs. It gets them as inert data, so that nothing in one is executed."""

import re
from pathlib import Path
from typing import Any

from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf

from spatialfx.errors import InputError
from spatialfx.yaml_text import read_yaml

_KINDS = {"model": "preset", "likelihood": "likelihood", "inference": "inference engine"}


class TextSource(FileConfigSource):
    """A folder of configs in which `${...}` is text."""

    @staticmethod
    def scheme() -> str:
        return "text"

    def load_config(self, config_path: str) -> ConfigResult:
        path = Path(self.path, self._normalize_file_name(config_path))
        if config_path.startswith("model/"):
            return self._result(_preset(path))
        content = read_yaml(path, "config file")
        _require_inert(content, path)
        return self._result(content, path.read_text("utf-8", "replace"))

    def _normalize_file_name(self, filename: str) -> str:  # type: ignore[override]
        return filename if filename.endswith((".yaml", ".yml")) else f"{filename}.yaml"

    def _result(self, content: dict[str, Any], header: str = "") -> ConfigResult:
        config = OmegaConf.create(escaped(content))
        return ConfigResult(self.provider, self.full_path(), config, self._get_header_dict(header))


class BuiltInSource(TextSource):
    """The package's `conf`, with whatever the plugins register as further options."""

    @staticmethod
    def scheme() -> str:
        return "spatialfx"

    def is_config(self, config_path: str) -> bool:
        # Any name passes here; the registry refuses an unknown one, with its near matches.
        return config_path.rpartition("/")[0] in _KINDS or super().is_config(config_path)

    def load_config(self, config_path: str) -> ConfigResult:
        group, _, name = config_path.rpartition("/")
        if group == "model":
            return self._result(_preset(name))
        if super().is_config(config_path):
            return super().load_config(config_path)
        return self._result({"name": name})

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        if config_path not in _KINDS or results_filter == ObjectType.GROUP:
            return super().list(config_path, results_filter)
        from spatialfx.components.registry import registry

        return sorted(registry().entries[_KINDS[config_path]])


def escaped(value: Any) -> Any:
    """A value that OmegaConf resolves to just what it is now."""
    if isinstance(value, dict):
        return {key: escaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return [escaped(item) for item in value]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def _preset(name: str | Path) -> dict[str, Any]:
    from spatialfx.model.presets import read_preset

    return read_preset(name)


def _require_inert(content: dict[str, Any], path: Path) -> None:
    """Refuse the parts of a file through which Hydra would import or run something."""
    if "${" in str(content.get("defaults")):
        raise InputError(f"The defaults of {path} use ${{...}}, which is not expanded here.")
    node = content.get("hydra") or {}
    sweeper = node.get("sweeper", {}) if isinstance(node, dict) else None
    if (
        not isinstance(sweeper, dict)
        or set(node) - {"mode", "sweeper"}
        or set(sweeper) - {"params"}
    ):
        raise InputError(
            f"{path} configures Hydra itself, which could run code. A file may set only hydra.mode "
            "and hydra.sweeper.params. Give other hydra.* keys on the command line."
        )
