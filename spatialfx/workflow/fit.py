"""The object that users hold after fitting."""

from spatialfx.results.result import Result


class Fit(Result):
    """A fitted model: its tables, draws, plots and verdict."""
