"""Finds a member of an interface that has been misspelt, and so is never called."""

import dataclasses
import difflib
import inspect
from collections.abc import Iterator
from types import CodeType

from spatialfx.components import Likelihood
from spatialfx.testing.host import Case, Fault

_ALIKE = (
    0.8  # difflib's ratio, which `standardization` and `symetry` pass and `sample_one` does not
)
_MEASURES = ("relative risk", "probability", "mean")


def members(case: Case) -> None:
    """A name that is nearly one of the interface's, and that nothing uses, is a slip."""
    component, classes = case.component, type(case.component).__mro__
    ours = [cls for cls in classes if cls.__module__.partition(".")[0] == "spatialfx"]
    theirs = [cls for cls in classes[:-1] if cls not in ours]
    interface = {name for cls in ours for name in vars(cls) if not name.startswith("_")}
    defined = {name for cls in theirs for name in vars(cls) if not name.startswith("_")}
    used = {name for cls in theirs for member in vars(cls).values() for name in _names_in(member)}
    options = {field.name for field in dataclasses.fields(component)}
    for name in sorted(defined - interface - used - options):
        for meant in difflib.get_close_matches(name, interface, 1, _ALIKE):
            if not any(name in vars(cls) and meant in vars(cls) for cls in theirs):
                raise Fault(f"Nothing uses its `{name}`. Did you mean `{meant}`?")
    if isinstance(component, Likelihood) and component.measure not in _MEASURES:
        raise Fault(f"Its `measure` is {component.measure!r}, and must be one of {_MEASURES}.")


def _names_in(member: object) -> Iterator[str]:
    """The attributes and globals that a method's code mentions."""
    if isinstance(member, CodeType):
        yield from member.co_names
        for constant in member.co_consts:
            yield from _names_in(constant)
    elif inspect.isfunction(member):
        yield from _names_in(inspect.unwrap(member).__code__)
    elif isinstance(member, staticmethod | classmethod):
        yield from _names_in(member.__func__)
    elif isinstance(member, property):
        yield from _names_in(member.fget)
