"""The checksums that a run stores, from format 2 on.

`run.json` has those of `data.nc` and `posterior.nc`. An unfinished fit has no `run.json`, so
`config.yaml` ends in a comment with those of `data.nc` and of its own settings.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from spatialfx.runs.writing import builtin

FREE = ("max_minutes", "cores")  # options of an engine that change no draw
_COMMENT = re.compile(rb"^# sha256 of the settings (\w+), of data\.nc (\w+)", re.MULTILINE)


def of_file(path: Path) -> str:
    """SHA-256, as `sha256sum` prints it."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def of_settings(config: Mapping[str, Any]) -> str:
    """Of the settings that decide a resumed run's draws, however the file lays them out."""
    engine = {key: value for key, value in config["inference"].items() if key not in FREE}
    settings = builtin([config["model"], engine, config["seed"]])
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()


def comment(config: Mapping[str, Any], data: Path) -> str:
    """The last line of `config.yaml`."""
    return f"# sha256 of the settings {of_settings(config)}, of data.nc {of_file(data)}\n"


def in_comment(config: Path) -> tuple[str, str] | tuple[None, None]:
    """The checksums of the settings and of the data, if `config.yaml` has them."""
    found = _COMMENT.search(config.read_bytes())
    return (found[1].decode(), found[2].decode()) if found else (None, None)
