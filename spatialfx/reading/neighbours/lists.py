"""Neighbour files that list each area's neighbours. The content tells the format."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from spatialfx.errors import InputError, listing
from spatialfx.reading.text.ids import repeated, text

_COUNT = re.compile(r"[0-9]{1,9}")


@dataclass(frozen=True, eq=False)
class Links:
    """A graph as its source gives it.

    Attributes:
        pairs: Positions in `labels`, 2 by links.
        positional: The format numbers areas, so the labels need not be ids.
        complete: The format lists every area, even an island.
        directed: The format lists each link from both ends.
        weighted: There were weights, which are not used.
    """

    form: str
    labels: list[str]
    pairs: np.ndarray
    positional: bool = False
    complete: bool = True
    directed: bool = True
    weighted: bool = False


def numbering(size: int, first: int = 1) -> list[str]:
    """The labels of areas that are known only by position."""
    return [str(number) for number in range(first, first + size)]


def from_lists(form: str, lists: Mapping[Any, Iterable[Any]], **traits: bool) -> Links:
    """Links from each label to a list of labels."""
    position = {text(label): k for k, label in enumerate(lists)}
    pairs = [
        (position[text(label)], position.setdefault(text(other), len(position)))
        for label, others in lists.items()
        for other in others
    ]
    return Links(form, list(position), np.array(pairs, np.int64).reshape(-1, 2).T, **traits)


def parse_lists(content: str, name: str) -> Links | None:
    """A GAL, GWT, INLA, BayesX or GeoBUGS file; None for anything else."""
    if re.search(r"(?:adj|num)[\"`]?\s*(?:=|<-)", content):
        return _geobugs(content, name)
    suffix = Path(name).suffix.lower()
    if suffix in (".gal", ".gwt", ".gra"):
        content = content.replace('"', "")  # R quotes ids unless told not to
    rest = (
        (number, words)
        for number, line in enumerate(content.split("\n"), 1)
        if (words := line.split()) and not words[0].startswith("#")
    )
    lines = list(islice(rest, 3))
    if not lines:
        raise InputError(f"{name} is empty.")
    head = lines[0][1]
    geoda = head[0] == "0" and len(head) > 1
    if geoda and (suffix in (".gal", ".gwt") or (len(head) > 3 and head[2][0].isalpha())):
        size = _count(head[1], name, lines[0][0])
    elif len(head) == 1 and _COUNT.fullmatch(head[0]) and not _is_delimited(lines):
        size, geoda = int(head[0]), False
    elif suffix in (".gal", ".graph", ".gra"):
        raise InputError(f"{name}, line {lines[0][0]}: expected the number of areas.")
    else:
        return None
    body = [*lines[1:], *rest]
    if suffix == ".gwt" or (geoda and suffix != ".gal" and body and len(body[0][1]) == 3):
        return _gwt(body, size, name)
    if len(body) > 1 and len(body[1][1]) == 1 and suffix != ".gal" and not geoda:
        label = body[0][1]  # BayesX gives a label and then a count, each on its own line
        if suffix == ".gra" or len(label) == 1 or not _COUNT.fullmatch(label[-1]):
            return _bayesx(body, size, name)
    return _records(body, size, name, gal=geoda or suffix == ".gal")


def _is_delimited(lines: list[tuple[int, list[str]]]) -> bool:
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


def _records(body: list[tuple[int, list[str]]], size: int, name: str, gal: bool) -> Links:
    """GAL and INLA differ only in line breaks: a label, a count, then that many labels."""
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
    links = from_lists("GAL" if gal else "INLA", by_label, positional=numbered and not gal)
    if strangers := links.labels[size:]:
        raise InputError(f"{name} has neighbours with no entry of their own: {listing(strangers)}.")
    return links


def _bayesx(body: list[tuple[int, list[str]]], size: int, name: str) -> Links:
    """A label, a count, then positions from 0, perhaps followed by as many weights."""
    labels, pairs, weighted, rows = list[str](), [], False, iter(body)
    for line, label in rows:
        count = _count(" ".join(next(rows, (line, [""]))[1]), name, line + 1)
        line, words = next(rows, (line, [])) if count else (line, [])
        others = [_count(word, name, line) for word in words[:count]]
        if len(words) not in (count, 2 * count) or max(others, default=0) >= max(size, 1):
            raise InputError(
                f"{name}, line {line}: expected {count} neighbours, as positions from 0 to "
                f"{size - 1}."
            )
        weighted |= len(words) > count
        pairs += [(len(labels), other) for other in others]
        labels.append(text(" ".join(label)))
    _check_size(labels, size, name)
    return Links("BayesX", labels, np.array(pairs, np.int64).reshape(-1, 2).T, weighted=weighted)


def _gwt(body: list[tuple[int, list[str]]], size: int, name: str) -> Links:
    lists: dict[str, list[str]] = {}
    weights = set()
    for line, words in body:
        try:
            origin, neighbour, weight = words
            weights.add(float(weight.replace(",", ".")))
        except ValueError:
            raise InputError(f"{name}, line {line}: expected two ids and a weight.") from None
        lists.setdefault(text(origin), []).append(neighbour)
    links = from_lists("GWT", lists, complete=False, weighted=len(weights) > 1)
    if len(links.labels) > size:
        _check_size(links.labels, size, name)
    return links


def _geobugs(content: str, name: str) -> Links:
    content = re.sub(r"#.*", "", content)

    def vector(key: str) -> np.ndarray:
        found = re.search(rf"\b{key}[\"`]?\s*(?:=|<-)\s*c\s*\(([^()]*)\)", content)
        if found is None:
            raise InputError(
                f"{name} looks like a GeoBUGS list but has no complete {key} = c(...)."
            )
        line = content.count("\n", 0, found.start()) + 1
        words = found[1].replace(",", " ").split()
        return np.array([_count(word.removesuffix("L"), name, line) for word in words], np.int64)

    counts, others = vector("num"), vector("adj")
    if counts.sum() != len(others) or not len(counts):
        raise InputError(f"{name}: num adds up to {counts.sum():,} but adj has {len(others):,}.")
    if len(wrong := others[(others < 1) | (others > len(counts))]):
        raise InputError(f"{name}: adj has {listing(wrong)}; areas run from 1 to {len(counts)}.")
    pairs = np.array([np.repeat(np.arange(len(counts)), counts), others - 1])
    return Links("GeoBUGS", numbering(len(counts)), pairs, positional=True)
