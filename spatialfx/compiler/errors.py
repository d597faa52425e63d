"""The compiler's one error."""


class Unsupported(Exception):
    """The function cannot be compiled. The message names the operator or the construct."""
