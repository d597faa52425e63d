"""Numbers as people write them, and the marks that stand for missing and hidden ones."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from spatialfx.errors import InputError, listing
from spatialfx.reading.log import Log
from spatialfx.reading.tables.table import Table
from spatialfx.reading.text.ids import distinct, pasteable, text

# Words that say there is no figure. Unlike an empty cell, they never stand for a hidden count.
NO_FIGURE = frozenset(
    {"missing", "not available", "not applicable", "no data", "data not available", "unavailable"}
)
MISSING = NO_FIGURE.union(
    ["", ".", "..", "...", ":", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "\\n"]
)
_HIDDEN = re.compile(
    r"[\[(]?(?:\*+|x|c|s|\^|supp\.?|suppressed|masked|hidden|censored|confidential|withheld)[\])]?",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"[-+\d.eE\n]*", re.ASCII)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234 or 1.234
_CURRENCY = (
    r"[A-Z]{0,2}[$€£¥₹₩₽₺₪₦₱₫₴฿]|[元円원]|(?:kr|zł|Kč|Ft|lei|руб|Rs|Rp|RM)\.?|"
    "USD|EUR|GBP|CHF|CAD|AUD|NZD|JPY|CNY|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|HUF|RUB|ZAR|KRW"
)
# A number with a currency or ± before it, or after it a currency, a percent sign or a flag:
# Eurostat's letters, a footnote's mark or number, or a remark in brackets.
_DRESSED = re.compile(
    rf"(?P<sign>-?)(?P<before>{_CURRENCY}|±|\+/-)? ?(?<![A-Za-z])"  # RM1 is a code
    r"(?P<number>-?[\d.,'’ ]*\d|:)"
    rf"(?: ?(?P<after>{_CURRENCY}|%))?"
    r"(?P<flag> [bcdefinprsuvz]{1,3}| ?[*†‡§#]{1,3}"
    r"| ?\((?:\d\d?|[A-Za-z][A-Za-z ]*)\)| ?\[[a-z]\])?"
)


def _grammar(decimal: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{grouping} '’]\d{{3}})+|[1-9]\d?(?:[{grouping}]\d\d)+,\d{{3}}"
    return re.compile(
        rf"[-+]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_GRAMMAR = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_OTHER = {".": ",", ",": "."}


def parse(
    table: Table, column: str, log: Log, *, counts: bool = False
) -> tuple[np.ndarray, dict[int, str]]:
    """A column's numbers, NaN elsewhere, and by row the cells that are neither number nor empty.

    `counts` says that whole numbers are likely, which helps to tell what 1,234 means.
    """
    cells = table.columns[column]
    words: dict[int, str]
    if cells.dtype != object:
        values, words = cells.astype(float), {}
    elif (plain := _plain(table, cells)) is not None and not (
        counts and (plain > np.floor(plain)).any()
    ):
        values, words = plain, {}
    else:
        values, words = _spelt(table, column, counts, log)
    if len(huge := np.flatnonzero(np.abs(values) > 1e30)):  # as are rasters' codes for no data
        raise InputError(
            f"{table.where(huge)}: {column!r} is infinite or beyond 1e30. Correct or empty it."
        )
    return values, words


def numbers(table: Table, column: str, log: Log, *, counts: bool = False) -> np.ndarray:
    """A column in which every cell must be a number, or else missing or hidden (NaN)."""
    values, words = parse(table, column, log, counts=counts)
    for row, word in words.items():
        if not is_hidden(word):
            raise not_a_number(table, column, row, word)
    return values


def is_hidden(word: str) -> bool:
    """Whether a cell is a mark of suppression that gives no bounds."""
    return bool(_HIDDEN.fullmatch(word))


def not_a_number(table: Table, column: str, row: int, word: str) -> InputError:
    """The error for one cell, with the likely cause."""
    as_missing = pasteable("marks", {word[:60]: "missing"})
    remedy = f"Correct it, or say what it means (missing, hidden or a number): {as_missing}."
    if word in ("-", "--", "–", "—"):
        remedy = (
            "A dash means zero in some tables and missing in others: give "
            f"{pasteable('marks', {word: '0'})} or {as_missing}."
        ).replace(":'0'", ":0")
    elif re.search(r"\d{4}-\d\d-\d\d|^\d+-[A-Za-z]{3}$|^[A-Za-z]{3}-\d+$", word):
        remedy = "A spreadsheet may have turned a range such as 1-9 into a date: store it as text."
    elif word == "#FORMULA":
        remedy = (
            "It is a formula with no stored value. Open the workbook in a spreadsheet program and "
            "save it, so that its formulas are computed."
        )
    elif word == "#MERGED":
        remedy = "It is one of several merged cells. Unmerge them, and give each its own number."
    elif table.decimal and _GRAMMAR[_OTHER[table.decimal]].fullmatch(word):
        remedy = f"Check data.decimal, which is {table.decimal!r}."
    return InputError(f"{table.where(row)}: {word[:60]!r} in {column!r} is not a number. {remedy}")


def _plain(table: Table, cells: np.ndarray) -> np.ndarray | None:
    """The quick way, for a clean column of a comma-separated file."""
    with suppress(TypeError, ValueError):
        if table.delimiter == "," and table.decimal != "," and _PLAIN.fullmatch("\n".join(cells)):
            return np.array([float(cell or "nan") for cell in cells])
    return None


def _tidy(cell: str) -> str:
    cell = text(cell)
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")


def _spelt(table: Table, column: str, counts: bool, log: Log) -> tuple[np.ndarray, dict[int, str]]:
    """Each distinct cell is read once."""
    try:
        cells, codes = distinct(table.columns[column].tolist())
    except TypeError:  # a map's attributes may be lists
        cells, codes = distinct(table.text(column))
    values, written = np.full(len(cells), np.nan), {}
    for code, cell in enumerate(cells):
        if not isinstance(cell, str | None):
            with suppress(TypeError, ValueError):
                values[code] = float(cell)
                continue
        if (word := _tidy(cell)).lower() not in MISSING:
            written[code] = word
    bare = _undressed(table, column, written, log)
    stored_whole = bool((values % 1 == 0).any())
    # A column of whole numbers in the thousands is one of counts, whatever its role.
    counts |= bool((values >= 1000).any() and not (values % 1 > 0).any())
    decimal = table.decimal or _decimal_mark(table, column, bare, codes, counts, stored_whole)
    ungroup = str.maketrans(decimal, ".", _OTHER[decimal] + " '’")
    example, is_word = None, np.zeros(len(cells), bool)
    for code, word in bare.items():
        if _GRAMMAR[decimal].fullmatch(word):
            values[code] = float(word.translate(ungroup))
            example = example or (word if _OTHER[decimal] in word else None)
        else:
            is_word[code] = True
    if example and not table.decimal:
        log.warn(
            f"{table.label}: in {column!r}, {example} was read as {example.translate(ungroup)}. "
            f"If {_OTHER[decimal]!r} is the decimal mark, set data.decimal."
        )
    rows = np.flatnonzero(is_word[codes])
    words = zip(rows.tolist(), map(written.__getitem__, codes[rows].tolist()), strict=True)
    return values[codes], dict(words)


def _undressed(table: Table, column: str, written: dict[int, str], log: Log) -> dict[int, str]:
    """The cells without their currency, percent sign or flag. A flagged `:` is missing."""
    bare, units, flags = {}, dict[str, str](), dict[str, str]()
    for code, word in written.items():
        dressed = None if word.isdigit() or len(word) > 60 else _DRESSED.fullmatch(word)
        if dressed is None:
            bare[code] = word
            continue
        if dressed["number"] != ":":
            bare[code] = dressed["sign"] + dressed["number"]
            unit = (dressed["before"] or "").strip("±+/-") + (dressed["after"] or "")
            if unit or set(dressed["number"]) - set("0.,"):  # a bare zero is in any unit
                units.setdefault(unit, word)
        if dressed["flag"]:
            flags.setdefault(dressed["flag"].strip(), word)
    if len(units.keys() - {""}) > 1 or {"", "%"} <= units.keys():
        raise InputError(
            f"{table.label}: {column!r} mixes units, as in {listing(units.values(), 3)}. Use one."
        )
    for unit in units.keys() - {""}:
        note = f"In {column!r}, numbers such as {units[unit]} were read without the {unit}."
        log.notes += [note] * (note not in log.notes)
    if flags:
        log.warn(
            f"{table.label}: flags in {column!r} were passed over, as in "
            f"{listing(map(repr, flags.values()), 4)}. See what the provider means by them."
        )
    return bare


def _evidence(words: Iterable[str]) -> dict[str, str]:
    """For each decimal mark, a cell that is a number only with that mark."""
    found: dict[str, str] = {}
    for word in words:
        if "." in word or "," in word:
            marks = [mark for mark, grammar in _GRAMMAR.items() if grammar.fullmatch(word)]
            if len(marks) == 1:
                found.setdefault(marks[0], word)
    return found


def _decimal_mark(
    table: Table,
    column: str,
    written: dict[int, str],
    codes: np.ndarray,
    counts: bool,
    stored_whole: bool,
) -> str:
    """From the column itself if it tells, else from the rest of the table; never a guess."""
    own = _evidence(written.values())
    if len(own) > 1:
        raise InputError(
            f"{table.label}: {column!r} mixes decimal marks, as in {own['.']} and {own[',']}. "
            "Use one of them throughout."
        )
    either = next(((row, m) for row, w in written.items() if (m := _EITHER.fullmatch(w))), None)
    if own or either is None:
        return next(iter(own), ".")
    row, (word, mark) = np.argmax(codes == either[0]), either[1].group(0, 1)
    if _has_currency(table, column, row) or (counts and mark == "," == table.delimiter):
        return _OTHER[mark]
    points_are_usual = table.delimiter in (",", None) and mark == "."
    if counts and stored_whole and not table.delimiter:  # text among a workbook's whole numbers
        return _OTHER[mark]
    if counts and not points_are_usual and any(map(str.isdigit, written.values())):
        return _OTHER[mark]
    rest = _evidence(
        _tidy(cell) for cells in table.columns.values() for cell in cells[:500] if type(cell) is str
    )
    if len(rest) == 1:
        return next(iter(rest))
    if points_are_usual and not counts:
        return "."
    raise InputError(
        f"{table.where(row)}: {word} in {column!r} could be {word.replace(mark, '')} or "
        f"{word.replace(mark, '.')}. Give the decimal mark: data.decimal=\"'.'\" or "
        "data.decimal=\"','\"."
    )


def _has_currency(table: Table, column: str, row: np.intp) -> bool:
    """Money has two decimals at most, so $41,000 is thousands."""
    return bool(re.search(_CURRENCY, str(table.columns[column][row])))
