"""From a Pyro model to draws. The names here are what an engine is written against."""

from spatialfx.inference.density import Density
from spatialfx.inference.engine import Assessment, Draws, Engine, Job

__all__ = ["Assessment", "Density", "Draws", "Engine", "Job"]
