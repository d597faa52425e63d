"""The files of Stata, SPSS and SAS, and Parquet."""

from __future__ import annotations

import re
from functools import partial
from pathlib import Path
from typing import Any

from spatialfx.data.limits import LIMITS, check_limit
from spatialfx.errors import InputError, listing
from spatialfx.reading.log import Log
from spatialfx.reading.text.code_pages import guess_encoding
from spatialfx.reading.text.ids import text

_READERS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
_ZERO = re.compile(r"none|zero|nil|never|no( (?!data|answer|response|info)\w+)?", re.IGNORECASE)


def read_package(path: Path, kind: str, encoding: str | None, log: Log) -> Any:
    """A DataFrame. Whatever the file declares to be missing is missing."""
    import pyreadstat

    read = partial(getattr(pyreadstat, _READERS[kind]), str(path))
    try:
        about = read(metadataonly=True, encoding="ISO-8859-1")[1]
        check_limit("cells in one file", (about.number_rows or 0) * about.number_columns, path.name)
        # A transport file does not say how many rows it has.
        most = LIMITS["cells in one file"][0] // max(about.number_columns, 1) + 1
        read = partial(read, row_limit=most) if about.number_rows is None else read
        try:
            frame, about = read(encoding=encoding and encoding.replace("_", "-"))
        except (UnicodeError, pyreadstat.ReadstatError):  # it declares none, or a false one
            raw = read(encoding="ISO-8859-1")[0].select_dtypes(exclude="number").head(10_000)
            words = " ".join(map(str, raw.to_numpy().ravel())).encode("latin-1", "replace")
            frame, about = read(encoding=guess_encoding(words, path.name, log).replace("_", "-"))
    except InputError:
        raise
    except Exception as error:  # ReadStat's errors share no base class with the codecs' and pandas'
        raise _unreadable(path, kind, error) from error
    check_limit("cells in one file", frame.size, path.name)
    return _labelled(frame, about.variable_value_labels, path.name, log)


def read_parquet(path: Path) -> Any:
    """A DataFrame, or a GeoDataFrame if the file has shapes."""
    from pyarrow import parquet

    try:
        about = parquet.read_metadata(path)
        check_limit("cells", about.num_rows, path.name)
        check_limit("cells in one file", about.num_rows * about.num_columns, path.name)
        if b"geo" in (about.metadata or {}):
            import geopandas

            return geopandas.read_parquet(path)
        return parquet.read_table(path).to_pandas(integer_object_nulls=True)
    except InputError:
        raise
    except Exception as error:  # Arrow, GEOS and PROJ each have errors of their own
        raise _unreadable(path, "Parquet", error) from error


def _unreadable(path: Path, kind: str, error: Exception) -> InputError:
    reason = " ".join(str(error).split())[:150]
    return InputError(f"{path.name} is not a readable {kind} file ({reason}). Export it again.")


def _labelled(frame: Any, value_labels: dict[str, dict[Any, str]], label: str, log: Log) -> Any:
    """Codes give way to their labels, so that neither a category nor `999` passes for an amount."""
    import pandas as pd

    changed = []
    for name, labels in value_labels.items():
        codes = frame[name]
        seen = sorted(codes.dropna().unique())
        words = [text(labels[code]) for code in seen if code in labels]
        if not words:
            continue
        if len(words) == len(seen) and (len(set(words)) < len(words) or name.lower() == "id"):
            frame[f"{name} label"] = codes.map(labels)
            continue
        if len(words) == len(seen):
            frame[name] = pd.Categorical(
                codes.map(dict(zip(seen, words, strict=True))), words, True
            )
        else:
            marks = {k: word for k, word in labels.items() if k or not _ZERO.fullmatch(text(word))}
            frame[name] = codes.astype(object).replace(marks)
        frame[f"{name} code"] = codes
        changed.append(name)
    if changed:
        log.notes.append(
            f"{label}: {listing(changed)} hold their value labels; the numbers are in columns "
            f"such as '{changed[0]} code'."
        )
    return frame
