"""From users' files to aligned data."""

from spatialfx.data.aligned import Data, Geography

__all__ = ["Data", "Geography"]
