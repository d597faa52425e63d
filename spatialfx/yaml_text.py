"""YAML as plain data: `${...}` is text, and no tag builds an object."""

import re
from pathlib import Path
from typing import Any

import yaml

from spatialfx.errors import InputError


class _Loader(yaml.SafeLoader):
    """Reads scalars as Hydra does, and refuses a repeated key."""

    def construct_mapping(self, node: Any, deep: bool = False) -> dict:
        keys = [key.value for key, _ in node.value if isinstance(key, yaml.ScalarNode)]
        if repeated := [key for key in keys if keys.count(key) > 1]:
            raise yaml.MarkedYAMLError(None, None, f"{repeated[0]} is set twice", node.start_mark)
        return super().construct_mapping(node, deep)


class _Dumper(yaml.SafeDumper):
    """Quotes the text that `_Loader` would take for a number."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_str(self, data: str) -> Any:
        style = None if data.isprintable() else '"'  # or some line breaks come back as spaces
        return self.represent_scalar("tag:yaml.org,2002:str", data, style)


_EXPONENT = re.compile(r"[-+]?[0-9]+(\.[0-9]*)?[eE][-+]?[0-9]+$")  # text to YAML 1.1: 1e-3
_Loader.add_implicit_resolver("tag:yaml.org,2002:float", _EXPONENT, list("-+0123456789"))
_Dumper.add_implicit_resolver("tag:yaml.org,2002:float", _EXPONENT, list("-+0123456789"))
_Dumper.add_representer(str, _Dumper.represent_str)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", _Loader.construct_yaml_str)


def read_yaml(path: Path, what: str) -> dict[str, Any]:
    """The mapping in a file. `what` names the file in a message."""
    try:
        with path.open("rb") as stream:
            content = yaml.load(stream, _Loader)
    except (OSError, yaml.YAMLError) as error:
        raise InputError(f"Cannot read the {what} {path}: {error}") from None
    if not isinstance(content, dict | None):
        raise InputError(f"The {what} {path} must be a mapping of keys to values.")
    return content or {}


def to_yaml(content: Any) -> str:
    """Text that `read_yaml` reads back as it was."""
    return yaml.dump(content, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)
