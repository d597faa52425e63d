"""Opening users' files: existence, size, hashes and text encodings."""

from __future__ import annotations

import codecs
import hashlib
import re
import zipfile
from pathlib import Path

from spatialfx.data.limits import check_limit
from spatialfx.errors import InputError, unknown
from spatialfx.reading.log import Log

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = {
    b"PK\x03\x04": "a zip archive or a workbook. Unpack it, or end its name in .xlsx",
    b"\x1f\x8b": "compressed. Unpack it",
    b"\xd0\xcf\x11\xe0": "an old or password-protected workbook. Save it as plain .xlsx or CSV",
    b"PAR1": "Parquet. End its name in .parquet",
}


def admit(path: Path, key: str, log: Log, *, is_map: bool = False) -> None:
    """Check that a file can be read and is not too large, and record its hash."""
    try:
        if path.is_dir():
            raise InputError(f"data.{key} is a folder: {path}. Name the file inside it.")
        if not path.is_file():
            siblings = [file.name for file in path.parent.glob("*") if file.is_file()]
            raise unknown(f"file for data.{key} in {path.parent}", path.name, siblings)
        size = path.stat().st_size
        if path.suffix.lower() in (".zip", ".xlsx", ".xlsm") and zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                size = sum(member.file_size for member in archive.infolist())
        check_limit("MB of map" if is_map else "MB of table or neighbours", size / 1e6, path.name)
        with path.open("rb") as file:
            log.hashes[key] = hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, zipfile.BadZipFile) as error:
        raise InputError(f"Cannot read {path} (data.{key}): {error}.") from error


def read_text(path: Path, encoding: str | None, log: Log) -> str:
    """Decode a file. A byte-order mark wins, then `encoding`, then UTF-8, then a stated guess."""
    raw = path.read_bytes()
    for magic, what in _BINARY.items():
        if raw.startswith(magic):
            raise InputError(f"{path.name} is not text: it is {what}.")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), encoding)
    if encoding is None and raw[:2000].count(0) > len(raw[:2000]) / 4:
        encoding = "utf-16-le" if raw[1:2000:2].count(0) > raw[:2000:2].count(0) else "utf-16-be"
    try:
        content = raw.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            raise InputError(
                f"{path.name} is not valid {encoding} ({error}). Correct data.encoding, or save "
                "the file as UTF-8."
            ) from error
        content = _guess(raw, path.name, log)
    content = content.rstrip("\x1a\x00")
    if (at := content.find("\x00")) >= 0:
        line = content.count("\n", 0, at) + 1
        raise InputError(f"{path.name} is not text: line {line} has a zero byte. Save it as CSV.")
    if not content.strip():
        raise InputError(f"{path.name} is empty.")
    return content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_other_text(path: Path, encoding: str | None, log: Log) -> str:
    """As `read_text`, for a file that need not share the table's `encoding`."""
    try:
        return read_text(path, "utf-8", log)
    except InputError:
        return read_text(path, encoding, log)


def is_mostly_utf8(raw: bytes) -> bool:
    """Whether the bytes beyond ASCII are UTF-8, but perhaps for a few strays."""
    mostly = raw.decode(errors="replace")
    return len(re.findall(r"[^\x00-\x7f\ufffd]", mostly)) > 2 * mostly.count("\ufffd")


def guess_encoding(raw: bytes, name: str, log: Log) -> str:
    """The likeliest legacy code page, with a warning that shows a word in it."""
    # Detectors are poor on a few accents in a table of digits, which is the usual case.
    encoding = "cp1252"
    if re.search(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}", raw):
        from charset_normalizer import from_bytes

        best = from_bytes(b" ".join(re.findall(rb"[^,;\t\n]+", raw[:500_000]))).best()
        encoding = best.encoding if best else "latin-1"
    sample = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", raw.decode(encoding, errors="replace"))
    log.warn(
        f"{name} is not UTF-8 and was read as {encoding}, giving {sample[0] if sample else ''!r}. "
        "If that is misspelt, set data.encoding."
    )
    return encoding


def _guess(raw: bytes, name: str, log: Log) -> str:
    if not is_mostly_utf8(raw):
        return raw.decode(guess_encoding(raw, name, log), errors="replace")
    mostly = raw.decode(errors="replace")
    line = mostly.count("\n", 0, mostly.index("\ufffd")) + 1
    log.warn(f"{name} is UTF-8 but for stray bytes, first on line {line}; they show as \ufffd.")
    return mostly
