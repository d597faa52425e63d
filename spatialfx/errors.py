"""The one error that users are meant to read, and helpers that word it."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad data or configuration. The message names the culprit and the remedy."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join the first few items and count the rest."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def unknown(what: str, name: object, known: Iterable[object]) -> InputError:
    """An error for a name that is not among `known`, with its near matches."""
    choices = {str(choice).casefold(): str(choice) for choice in known}
    near = get_close_matches(str(name).casefold(), choices, n=3, cutoff=0.6)
    if near:
        hint = f"Did you mean {' or '.join(repr(choices[match]) for match in near)}?"
    else:
        hint = f"Choose from: {listing(choices.values(), 40)}." if choices else "There are none."
    return InputError(f"Unknown {what}: {str(name)!r}. {hint}")
