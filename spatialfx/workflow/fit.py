"""The object that users hold after fitting."""

from functools import cached_property
from pathlib import Path
from typing import Any

from spatialfx.errors import listing
from spatialfx.inference.engine import Arrays
from spatialfx.results.result import Result


class Fit(Result):
    """A fitted model: its tables, draws, plots and verdict."""

    _state: Arrays | None = None  # from which an unconverged run can be resumed

    def __repr__(self) -> str:
        chains, draws = self._posterior.shape
        return (
            f"<Fit: {self._description['name']} for {listing(self.data.outcomes, 6)} in "
            f"{len(self.data.ids):,} areas; {chains} × {draws:,} draws by {self._run['engine']}. "
            f"{self.verdict.headline}>"
        )

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ: InferenceData if ArviZ 0.x is installed, or else a DataTree."""
        from spatialfx.workflow.netcdf import to_idata

        return to_idata(self)

    def save(self, folder: str | Path, *, report: bool = True, overwrite: bool = False) -> Path:
        """Write a run's folder, as `spatialfx fit` does, and return its path.

        Args:
            report: Whether to write `report.html` too.
            overwrite: Whether to replace a run that is there already.
        """
        from spatialfx.workflow.storage import save

        return save(self, folder, report=report, overwrite=overwrite)
