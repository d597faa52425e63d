"""The objects in R's .rds and .rda files. They are parsed as data; no R is run."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from spatialfx.data.limits import check_limit
from spatialfx.errors import InputError, unknown
from spatialfx.reading.log import Log
from spatialfx.reading.text.code_pages import guess_encoding

_DEEPEST = 3  # lists within lists in which tables are sought
_CODE = ("CLO", "ENV", "PROM", "LANG", "BCODE", "EXPR", "EXTPTR")
# Classes of sf, sp and spdep, which mean nothing without their attributes.
_KEPT = ("sf", "sfc", "sfg", "nb", "listw")


@dataclass(frozen=True, eq=False)
class Classed:
    """An R object with its class and other attributes."""

    kind: str
    value: Any
    attributes: Mapping[str, Any]


def read_objects(path: Path, encoding: str | None, log: Log) -> dict[str, Any]:
    """Every object by its name in R, as in `pennLC$data`. That of an .rds is the file's."""
    from rdata import conversion, parser

    raw, expanded = path.read_bytes(), [0]

    def limited(expand: Callable[[Any], Any], state: Any) -> Any:
        expanded[0] += abs(int(state.value[0]))  # 1:n takes a few bytes whatever n is
        check_limit("cells in one file", expanded[0], path.name)
        return expand(state)

    sequences = dict(parser.DEFAULT_ALTREP_MAP)
    for name in (b"compact_intseq", b"compact_realseq"):
        sequences[name] = partial(limited, sequences[name])
    classes: Any = {**conversion.DEFAULT_CLASS_MAP, "data.frame": _frame}
    classes |= {"factor": _factor, "ordered": _factor, "Date": _dates, "POSIXct": _dates}
    classes |= {kind: partial(Classed, kind) for kind in _KEPT}
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            parsed = parser.parse_data(raw, altrep_constructor_dict=sequences)
            _drop_code(parsed.object)
            native = encoding or parsed.extra.encoding or "utf-8"
            content = conversion.convert(parsed, classes, default_encoding=native)
            if not encoding and any("decod" in str(warning.message) for warning in caught):
                words = (n.value for n in _nodes(parsed.object) if isinstance(n.value, bytes))
                guess = guess_encoding(b" ".join(words), path.name, log)
                content = conversion.convert(parsed, classes, default_encoding=guess)
    except InputError:
        raise
    except Exception as error:  # the parser has no errors of its own
        raise InputError(
            f"{path.name} is not a readable R data file ({str(error)[:150]}). In R, save the table "
            "alone, with saveRDS or write.csv."
        ) from error
    named = content if raw.startswith(b"RD") or isinstance(content, dict) else {path.stem: content}
    return dict(_members(named, "", _DEEPEST))


def chosen(objects: Mapping[str, Any], wanted: str, what: str) -> str:
    """The object of that name, which may leave out the lists that hold it."""
    found = [name for name in objects if name == wanted]
    found = found or [name for name in objects if name.endswith(f"${wanted}")]
    if len(found) != 1:
        raise unknown(what, wanted, objects)
    return found[0]


def _members(content: Mapping[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    for name, value in content.items():
        yield f"{prefix}{name}", value
        if type(value) is dict and depth:
            yield from _members(value, f"{prefix}{name}$", depth - 1)


def _nodes(root: Any) -> Iterator[Any]:
    pending = [root]
    while pending:
        yield (node := pending.pop())
        if isinstance(node.value, list | tuple):
            pending += [item for item in node.value if hasattr(item, "attributes")]
        pending += [node.attributes] if node.attributes else []


def _drop_code(root: Any) -> None:
    """A saved workspace has functions and models beside its tables. They become NULL."""
    for node in _nodes(root):
        if node.info.type.name in _CODE:
            node.info.type, node.info.object = type(node.info.type).NILVALUE, False
            node.value = node.attributes = None


def _factor(codes: np.ndarray, attributes: Mapping[str, Any]) -> Any:
    import pandas as pd

    levels = pd.Index(attributes["levels"], dtype=object)
    values = levels.append(pd.Index([None]))[np.ma.filled(codes, 0) - 1]
    return pd.Categorical(values, levels.dropna(), "ordered" in attributes["class"])


def _dates(values: np.ndarray, attributes: Mapping[str, Any]) -> Any:
    import pandas as pd

    numbers = np.ma.filled(values.astype(float), np.nan)
    if "Date" in attributes["class"]:
        return pd.to_datetime(numbers, unit="D")
    zone = next(iter(attributes.get("tzone", ())), "") or "UTC"
    return pd.to_datetime(numbers, unit="s", utc=True).tz_convert(str(zone)).tz_localize(None)


def frame_of(columns: Mapping[str, Any], row_names: Any = None) -> Any:
    """Vectors as a DataFrame. Row names that are text become its index, and so its ids."""
    import pandas as pd

    plain = {}
    for name, values in columns.items():
        if isinstance(values, np.ma.MaskedArray):  # whole numbers or logicals, some NA
            values = np.where(np.ma.getmaskarray(values), np.array(None), values.data)
        if getattr(values, "ndim", 0) == 1:
            plain[str(name)] = values.to_numpy() if hasattr(values, "dims") else values
        elif getattr(values, "ndim", 0) == 2:
            plain |= {f"{name}.{k}": v for k, v in enumerate(np.asarray(values).T, 1)}
    frame = pd.DataFrame(plain)
    named = isinstance(row_names, np.ndarray) and row_names.dtype.kind == "U"
    # After a subset or a sort, R keeps the old row numbers as names.
    if named and not all(name.isdigit() and int(name) <= 10 * len(frame) for name in row_names):
        frame.index = pd.Index(row_names, name="row names" if "id" in frame else None)
    return frame


def _frame(columns: Any, attributes: Mapping[str, Any]) -> Any:
    if len(columns or ()) != len(names := attributes.get("names", ())):
        raise ValueError(f"a table has several columns of one name, among {', '.join(names)}")
    return frame_of(columns or {}, attributes.get("row.names"))
