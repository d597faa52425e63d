"""Words the failure of a dependency's import, with the versions that are known to work."""

import traceback
from importlib import metadata

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name


def import_failure(error: BaseException | None) -> str | None:
    """One line, if an error or one that led to it arose while a dependency was imported."""
    while error is not None:
        if names := _being_imported(error):
            wanted = _requirements("spatialfx")
            if chain := [name for name in names if name in wanted]:
                return _line(chain, error, wanted)
        error = error.__cause__ or error.__context__
    return None


def _being_imported(error: BaseException) -> list[str]:
    """The distributions whose modules were running for the first time, the outermost first."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    modules = [f.f_globals.get("__name__", "") for f in frames if f.f_code.co_name == "<module>"]
    modules += [error.name] if isinstance(error, ImportError) and error.name else []
    renamed = {"pyro": "pyro-ppl", "yaml": "pyyaml", "hydra": "hydra-core"}
    packages = [module.partition(".")[0] for module in modules]
    return [canonicalize_name(renamed.get(package, package)) for package in packages]


def _line(chain: list[str], error: BaseException, wanted: dict[str, Requirement]) -> str:
    name = chain[-1]
    # A package often fails for the version of the one that it is built on.
    related = [name, *sorted({"numpy", "torch"} & _requirements(name).keys())]
    related += [other for other in wanted if _version(other) and not _suits(wanted[other])]
    ranges = {other: f"{other}{wanted[other].specifier}" for other in related}
    found = [f"{text} ({_version(other) or 'none'} is installed)" for other, text in ranges.items()]
    wrong = [f'"{text}"' for other, text in ranges.items() if not _suits(wanted[other])]
    remedy = " ".join(wrong) or f'--force-reinstall --no-deps "{ranges[name]}"'
    reason = " ".join(f"{type(error).__name__}: {error}".split())[:200]
    return (
        f"{name} could not be imported ({reason}). spatialfx works with {', '.join(found)}. "
        f"Try: pip install {remedy}"
    )


def _requirements(distribution: str) -> dict[str, Requirement]:
    """What a distribution needs on this platform, without its extras."""
    try:
        listed = map(Requirement, metadata.requires(distribution) or [])
    except metadata.PackageNotFoundError:
        return {}
    needed = [each for each in listed if not each.marker or each.marker.evaluate({"extra": ""})]
    return {canonicalize_name(each.name): each for each in needed}


def _suits(requirement: Requirement) -> bool:
    version = _version(requirement.name)
    return version is not None and requirement.specifier.contains(version, prereleases=True)


def _version(distribution: str) -> str | None:
    return next((found.version for found in metadata.distributions(name=distribution)), None)
