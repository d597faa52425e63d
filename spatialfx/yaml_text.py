"""YAML as plain data: `${...}` is text, and no tag builds an object."""

import codecs
import re
from collections import Counter
from pathlib import Path
from typing import Any

import yaml

from spatialfx import ceilings
from spatialfx.errors import InputError

# To YAML 1.1 the county 01001 is octal for 513, 1:30 is 90, Norway false and Ontario true.
_CODE = re.compile(r"0[0-9_]+|[0-9]+(:[0-9]+)+|NO|ON")
_SLIPS = {
    "\t": "Use spaces in place of tabs.",
    "\xa0": "Retype the no-break spaces on that line as plain ones.",
    "\\": "Put a Windows path in single quotes, or write it with /.",
}


class _Loader(yaml.SafeLoader):
    """Reads scalars as Hydra does, except for codes, and refuses a repeated key."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth = self._values = self._deepest = 0
        self._extents: dict[int, tuple[int, int]] = {}  # each node's values and levels

    def compose_node(self, parent: Any, index: Any) -> Any:
        """Keep to the limits as the file is read, counting an alias as all that it stands for."""
        before, deepest = self._values, self._deepest
        if self.check_event(yaml.AliasEvent):
            node = super().compose_node(parent, index)
            values, levels = self._extents.get(id(node), (1, ceilings.DEPTH + 1))  # holds itself
            self._count(values, self._depth + levels)
            return node
        self._depth = self._deepest = self._depth + 1
        self._count(1, self._depth)
        node = super().compose_node(parent, index)
        self._depth -= 1
        self._extents[id(node)] = self._values - before, self._deepest - self._depth
        self._deepest = max(deepest, self._deepest)
        return node

    def _count(self, values: int, depth: int) -> None:
        self._values, self._deepest = self._values + values, max(self._deepest, depth)
        if depth > ceilings.DEPTH or self._values > ceilings.VALUES:
            raise ValueError(f"it {ceilings.excess(depth)}.")

    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        if kind is yaml.ScalarNode and _CODE.fullmatch(value):
            return self.DEFAULT_SCALAR_TAG
        return super().resolve(kind, value, implicit)

    def construct_mapping(self, node: Any, deep: bool = False) -> dict:
        keys = [key.value for key, _ in node.value if isinstance(key, yaml.ScalarNode)]
        if repeated := [key for key, count in Counter(keys).items() if count > 1]:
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
    cannot = f"Cannot read the {what} {path}"
    try:
        with path.open("rb") as stream:
            raw = stream.read(ceilings.FILE_BYTES + 1)
        if len(raw) > ceilings.FILE_BYTES:
            raise ValueError(f"it is larger than the limit of {ceilings.FILE_BYTES >> 20} MB.")
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if wide else "utf-8")
        content = yaml.load(text, _Loader)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{cannot}: line {line} is not UTF-8. Save it as UTF-8.") from None
    except yaml.MarkedYAMLError as error:
        raise InputError(f"{cannot}: {_slip(error, text)}") from None
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise InputError(f"{cannot}: {error}") from None
    if not isinstance(content, dict | None):
        raise InputError(f"The {what} {path} must be a mapping of keys to values.")
    return content or {}


def _slip(error: yaml.MarkedYAMLError, text: str) -> str:
    """What is wrong and where, with the remedy if it is a common slip."""
    marks = [mark.line for mark in (error.context_mark, error.problem_mark) if mark] or [0]
    lines = text.splitlines()
    near = "".join(lines[max(marks[-1] - 1, 0) : marks[-1] + 1])
    remedy = next(
        (remedy for sign, remedy in _SLIPS.items() if sign in near),
        "Check the indentation, quotes and brackets.",
    )
    where = " to ".join(dict.fromkeys(str(line + 1) for line in marks))
    problem = ", ".join(filter(None, [error.context, error.problem]))
    return f"line {where}: {problem}. {remedy}"


def to_yaml(content: Any) -> str:
    """Text that `read_yaml` reads back as it was."""
    return yaml.dump(content, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)
