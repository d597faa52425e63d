"""The versions of a run's format, and how an earlier one is read as the present one.

1. The first release.
2. Checksums and plugins in `run.json`; periods, groups and named columns in `data.nc`; fields over
   other axes than space, and more scores, in `posterior.nc`.
"""

from pathlib import Path
from typing import Any

from spatialfx.errors import InputError

FORMAT_VERSION = 2


def require_known(version: int, folder: Path) -> None:
    """Refuse a run that a later release wrote."""
    if version > FORMAT_VERSION:
        raise InputError(
            f"The run in {folder} has format version {version}, which is newer than the "
            f"version {FORMAT_VERSION} that this spatialfx reads. Upgrade spatialfx."
        )


def migrated(record: dict[str, Any]) -> dict[str, Any]:
    """The record in `posterior.nc`, with what its format left unsaid.

    Its `config` needs nothing: it spells out the whole model and names no preset, and an option
    that was added since has a default under which the model is what it was.
    """
    if record.get("format_version", 1) < 2:
        description = record["description"]
        in_space = {"over": ["space"], "times": None}
        description["terms"] = [in_space | term for term in description["terms"]]
    return record
