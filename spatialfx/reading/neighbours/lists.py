"""Neighbour files that list each area's neighbours. The content tells the format."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from spatialfx.errors import InputError, listing
from spatialfx.reading.log import Log
from spatialfx.reading.neighbours.links import Links, as_pairs, from_lists, numbering, one_way
from spatialfx.reading.tables import bugs
from spatialfx.reading.text.ids import repeated, text

Lines = list[tuple[int, list[str]]]  # a line's number, and its words
_COUNT = re.compile(r"[0-9]{1,9}")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_NO_ID = ("unknown", "na", "null", "none", "record_order")  # in a header, where the id's name goes


def parse_lists(content: str, name: str, log: Log) -> Links | None:
    """A GAL, GWT, INLA, BayesX or GeoBUGS file; None for anything else."""
    if re.search(r"(?:adj|num)[\"`]?\s*(?:=|<-)", content):
        return geobugs(content, name)
    suffix = Path(name.lower().removesuffix(".gz")).suffix
    quoting = suffix in (".gal", ".gwt", ".gra") or content.startswith("0 ")
    rest = (
        (number, words)
        for number, line in enumerate(content.split("\n"), 1)
        if (words := _words(line, quoting)) and not words[0].startswith("#")
    )
    lines = list(islice(rest, 3))
    if not lines:
        raise InputError(f"{name} is empty.")
    head = lines[0][1]
    geoda = head[0] == "0" and len(head) > 1
    geoda |= head[0] == "1" and len(head) > 3 and suffix in (".gal", ".gwt")  # as some older files
    if geoda and (suffix in (".gal", ".gwt") or (len(head) > 3 and head[2][:1].isalpha())):
        size = _count(head[1], name, lines[0][0])
    elif len(head) == 1 and _COUNT.fullmatch(head[0]) and not _is_delimited(lines):
        size, geoda = int(head[0]), False
    elif suffix == ".graph" and _COUNT.fullmatch(head[0]):  # INLA minds no line breaks
        return _records(
            [(1, [w for _, row in [*lines, *rest] for w in row][1:])], int(head[0]), name, log
        )
    elif suffix in (".gal", ".graph", ".gra"):
        raise InputError(f"{name}, line {lines[0][0]}: expected the number of areas.")
    else:
        return None
    body = [*lines[1:], *rest]
    if suffix == ".gwt" or (geoda and suffix != ".gal" and body and len(body[0][1]) == 3):
        links = _gwt(body, size, name, log)
    elif geoda or suffix == ".gal":
        links = _records(body, size, name, log, "GAL")
    elif len(body) > 1 and len(body[1][1]) == 1 and (suffix == ".gra" or _is_label(body[0][1])):
        return _bayesx_or_inla(body, size, name, log)
    else:
        return _records(body, size, name, log, "BayesX" if suffix == ".gra" else "INLA")
    return replace(links, unsure=not geoda or len(head) < 4 or head[-1].lower() in _NO_ID)


def parse_binary(raw: bytes, name: str, log: Log) -> Links:
    """INLA's binary graph: -1, and then the numbers of its text form, in 32 bits."""
    numbers = np.frombuffer(raw, "<i4", len(raw) // 4).tolist()
    if len(numbers) < 2 or len(raw) % 4:
        raise InputError(f"{name} starts as INLA's binary graphs do, but was cut off.")
    return _records([(1, list(map(str, numbers[2:])))], numbers[1], name, log)


def _words(line: str, quoting: bool) -> list[str]:
    if quoting and '"' in line:  # R quotes ids unless told not to
        return [word for quoted, bare in _WORD.findall(line) if (word := quoted or bare.strip('"'))]
    return line.split()


def _is_label(words: list[str]) -> bool:
    return len(words) == 1 or not _COUNT.fullmatch(words[-1])


def _is_delimited(lines: Lines) -> bool:
    """An edge list may start with an island, which looks like a count of areas."""
    return any(
        re.fullmatch(r"[^,;]+[,;][^,;]*", words[0]) for _, words in lines[1:3] if len(words) == 1
    )


def _count(word: str, name: str, line: int) -> int:
    if not _COUNT.fullmatch(word):
        raise InputError(f"{name}, line {line}: expected a whole number but found {word[:40]!r}.")
    return int(word)


def _check_size(labels: list[str], size: int, name: str) -> None:
    if twice := repeated(labels):
        raise InputError(
            f"{name} lists {listing(twice)} more than once. Check the counts of neighbours."
        )
    if len(labels) != size or not size:
        raise InputError(
            f"{name} announces {size:,} areas but lists {len(labels):,}. Check its first line and "
            "the counts of neighbours, and that it was not cut off."
        )


def _records(body: Lines, size: int, name: str, log: Log, form: str = "INLA") -> Links:
    """A label, a count, then that many neighbours: by label or, in BayesX, by their records."""
    words = [word for _, row in body for word in row]
    line = [number for number, row in body for _ in row]
    labels, lists, at = [], [], 0
    while at < len(words):
        end = at + 2 + (_count(words[at + 1], name, line[at + 1]) if at + 1 < len(words) else 0)
        if end > len(words) or (len(body) > 1 and end < len(words) and line[end] == line[end - 1]):
            raise InputError(
                f"{name}, line {line[at]}: the neighbours of {words[at][:40]!r} do not agree with "
                "their count. Correct one or the other."
            )
        labels.append(text(words[at]))
        lists.append(words[at + 2 : end])
        at = end
    _check_size(labels, size, name)
    numbered = set(labels) in (set(numbering(size)), set(numbering(size, 0)))
    by_label = dict(zip(labels, lists, strict=True))
    links = from_lists(form, by_label, positional=numbered and form == "INLA")
    readings = {} if links.labels[size:] else {"labels": links}
    if readings and form != "BayesX" and not _flaws(links):
        return links
    for first in (1, 0):
        position = {label: k for k, label in enumerate(numbering(size, first))}
        if all(word in position for others in lists for word in others):
            pairs = as_pairs((k, position[w]) for k, others in enumerate(lists) for w in others)
            if not _flaws(by_record := Links(form, labels, pairs)):
                readings[f"positions in the file, from {first}"] = by_record
    if not readings:
        raise InputError(
            f"{name} has neighbours with no entry of their own: {listing(links.labels[size:])}."
        )
    # Only the right reading makes links mutual. If several do, BayesX's own rule is positions.
    rule = list(readings)[1] if len(readings) > 1 and "labels" in readings else next(iter(readings))
    if rule != "labels" and not np.array_equal(readings[rule].pairs, links.pairs):
        tell = log.notes.append if form == "BayesX" else log.warn
        tell(f"The neighbours in {name} were read as {rule}, which makes every link mutual.")
    return readings[rule]


def _flaws(links: Links) -> int:
    """How many links go one way, or from an area to itself."""
    a, b = links.pairs
    return len(one_way(links.pairs, len(links.labels))) + int((a == b).sum())


def _bayesx_or_inla(body: Lines, size: int, name: str, log: Log) -> Links:
    """Both may give a label and a count on lines of their own."""
    readings, errors = [], []
    for parse in (lambda: _bayesx(body, size, name), lambda: _records(body, size, name, log)):
        try:
            readings.append(parse())
        except InputError as error:
            errors.append(error)
        if readings and not _flaws(readings[-1]):
            return readings[-1]
    if not readings:
        raise errors[0]
    return min(readings, key=_flaws)


def _bayesx(body: Lines, size: int, name: str) -> Links:
    """A label, a count, then positions from 0, perhaps followed by as many weights."""
    labels, pairs, weights, rows = list[str](), [], [], iter(body)
    for line, label in rows:
        count = _count(" ".join(next(rows, (line, [""]))[1]), name, line + 1)
        line, words = next(rows, (line, [])) if count else (line, [])
        others = [_count(word, name, line) for word in words[:count]]
        if len(words) not in (count, 2 * count) or max(others, default=0) >= max(size, 1):
            raise InputError(
                f"{name}, line {line}: expected {count} neighbours, as positions from 0 to "
                f"{size - 1}."
            )
        weights += [_weight(word, name, line) for word in words[count:]]
        pairs += [(len(labels), other) for other in others]
        labels.append(text(" ".join(label)))
    _check_size(labels, size, name)
    kept = np.array(weights) if len(weights) == len(pairs) else None
    return Links("BayesX", labels, as_pairs(pairs), weights=kept)


def _weight(word: str, name: str, line: int) -> float:
    try:
        return float(word.replace(",", "."))
    except ValueError:
        raise InputError(f"{name}, line {line}: expected a weight, not {word[:40]!r}.") from None


def _gwt(body: Lines, size: int, name: str, log: Log) -> Links:
    lists: dict[str, dict[str, float]] = {}
    for line, words in body:
        if len(words) != 3:
            raise InputError(f"{name}, line {line}: expected two ids and a weight.")
        lists.setdefault(text(words[0]), {})[words[1]] = _weight(words[2], name, line)
    weights = np.array([weight for others in lists.values() for weight in others.values()])
    if (weights == 0).any():  # GeoDa writes distances here, and two sites may coincide
        log.warn(f"{name}: pairs with a weight of zero are linked, as they are listed.")
    links = from_lists("GWT", lists, complete=False, weights=weights)
    if len(links.labels) > size:
        _check_size(links.labels, size, name)
    return links


def geobugs(content: str, name: str) -> Links:
    """The vectors `num`, `adj` and perhaps `weights` of a BUGS list."""
    vectors = bugs.vectors(content, name)

    def numbers(key: str, whole: bool = True) -> np.ndarray:
        if key not in vectors:
            raise InputError(
                f"{name} looks like a GeoBUGS list but has no complete {key} = c(...)."
            )
        try:
            values = vectors[key].ravel().astype(float)
        except ValueError as error:
            raise InputError(f"{name}: {key} must hold numbers ({error}).") from error
        if whole and not ((values >= 0) & (values < 1e9) & (values == values.round())).all():
            raise InputError(f"{name}: {key} must hold whole numbers from 0.")
        return values.astype(np.int64) if whole else values

    counts, others = numbers("num"), numbers("adj")
    if counts.sum() != len(others) or not len(counts):
        raise InputError(f"{name}: num adds up to {counts.sum():,} but adj has {len(others):,}.")
    if len(wrong := others[(others < 1) | (others > len(counts))]):
        raise InputError(f"{name}: adj has {listing(wrong)}; areas run from 1 to {len(counts)}.")
    pairs = np.array([np.repeat(np.arange(len(counts)), counts), others - 1])
    weights = numbers("weights", False) if len(vectors.get("weights", ())) == len(others) else None
    return Links("GeoBUGS", numbering(len(counts)), pairs, positional=True, weights=weights)
