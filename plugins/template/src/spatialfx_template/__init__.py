"""A spatialfx plugin: one component of each kind, and a preset."""

from pathlib import Path

from spatialfx.components import hookimpl
from spatialfx_template.dagar import DAGAR
from spatialfx_template.horseshoe import Horseshoe
from spatialfx_template.stick_breaking import StickBreaking
from spatialfx_template.student_t import StudentT


@hookimpl
def spatialfx_interface_version() -> int:
    return 1


@hookimpl
def spatialfx_components() -> list[type]:
    return [StudentT, DAGAR, Horseshoe, StickBreaking]


@hookimpl
def spatialfx_presets() -> Path:
    return Path(__file__).parent / "presets"
