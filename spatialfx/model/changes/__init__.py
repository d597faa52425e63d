"""Changes of variables: the law of the plain model, in variables that sample better.

Each rule is exact, and says when it applies. Its approximations affect only the speed.
"""

from spatialfx.model.changes.plan import Plan

__all__ = ["Plan"]
