"""Which of a list of denominators belongs to which outcome, as far as their names tell."""

from __future__ import annotations

import re
from itertools import takewhile

_WORD = re.compile(r"\d+|[A-Z]?[^\W\d_A-Z]+|[A-Z]+(?![^\W\d_A-Z])")


def partners(ours: list[str], theirs: list[str]) -> dict[int, int]:
    """For those of our names that have one, the position of the one name of theirs that fits.

    Names fit if what sets each apart from its fellows is alike: `deaths_male` and `exp_male`,
    `SID74` and `births_1974`, `cases_f` and `pop_female`.
    """
    cores = _cores(ours), _cores(theirs)
    if sorted(cores[0]) == sorted(cores[1]) and len(set(cores[0])) == len(ours):
        return {k: cores[1].index(core) for k, core in enumerate(cores[0])}
    found, their_words = {}, _own_words(theirs)
    for k, words in enumerate(_own_words(ours)):
        scores = [sum(_likeness(a, b) for a in words for b in other) for other in their_words]
        if max(scores) > 0 and scores.count(max(scores)) == 1:
            found[k] = scores.index(max(scores))
    claimed = list(found.values())
    return {k: partner for k, partner in found.items() if claimed.count(partner) == 1}


def _cores(names: list[str]) -> list[str]:
    """Each name without the beginning and the end that all share."""
    cores = [name.casefold() for name in names]
    for _ in range(2):  # from the front, and then reversed from the back
        alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*cores, strict=False))
        shared = len(list(alike))
        cores = [core[shared:][::-1] for core in cores]
    return cores


def _own_words(names: list[str]) -> list[set[str]]:
    words = [{word.casefold() for word in _WORD.findall(name)} for name in names]
    return [own - set.intersection(*words) for own in words]


def _likeness(a: str, b: str) -> int:
    short, long = sorted((a, b), key=len)
    if short == long:
        return 3
    return int(long[2:] == short and len(short) == 2 if short.isdigit() else long.startswith(short))
