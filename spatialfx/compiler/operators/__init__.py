"""How each ATen operator is expressed in the graph.

A rule takes the operator's arguments, with arrays in place of tensors, and returns an array for
each result. It also serves the operator's in-place and `out=` forms. Views need no rule.
"""

from spatialfx.compiler.operators import linalg, movement, order, pointwise, reductions, spectral
from spatialfx.compiler.operators.registry import RULES

__all__ = ["RULES", "linalg", "movement", "order", "pointwise", "reductions", "spectral"]
