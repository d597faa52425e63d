"""Compile a torch function of one vector, gradient included, to machine code."""

from spatialfx.compiler.errors import Unsupported
from spatialfx.compiler.kernel import Kernel, compile_function

__all__ = ["Kernel", "Unsupported", "compile_function"]
