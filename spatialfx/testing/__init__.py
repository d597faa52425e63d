"""A conformance suite for the authors of components."""

from spatialfx.testing.example import example_data
from spatialfx.testing.suite import ConformanceError, check_component

__all__ = ["ConformanceError", "check_component", "example_data"]
