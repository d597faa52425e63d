"""Text that a spreadsheet would run as a formula."""

from __future__ import annotations

import re
from typing import Any

FORMULA = re.compile(r"\s*[=@]|[\t\r]|\s*[+-](?!([\d.,]*\d\.?([eE][+-]?\d+)?)?\s*\Z)")


def defused(cell: Any) -> Any:
    """A cell, with an apostrophe in front if a spreadsheet would run it as a formula."""
    return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell
