"""The files of a run that are for reading, and can be written again from its draws."""

from collections.abc import Callable
from pathlib import Path

from spatialfx.results.result import Result
from spatialfx.runs import folder as names
from spatialfx.runs.writing import atomic


def write_views(fit: Result, folder: Path, report: bool = True) -> list[str]:
    """Write the report and the GeoPackage. A failure is returned, and never costs the fit."""
    writers: dict[str, Callable[[Path], object]] = {}
    if report:
        writers[names.REPORT] = lambda path: write_report(fit, path)
    if fit.data.geography.geometry is not None:
        writers[names.MAP] = lambda path: _write_map(fit, path)
    problems = []
    for name, write in writers.items():
        try:
            with atomic(folder / name) as partial:
                write(partial)
        except Exception as error:
            problems.append(
                f"The fit is saved, but {name} could not be written ({type(error).__name__}: "
                f"{error}). `spatialfx report` tries again."
            )
    return problems


def _write_map(fit: Result, path: Path) -> None:
    from spatialfx.report.geopackage import write_geopackage

    write_geopackage(fit, path)


def write_report(fit: Result, path: Path) -> None:
    """Write the report's page."""
    from spatialfx.report.page import render

    path.write_text(render(fit), "utf-8")
