"""The `spatialfx` command. Heavy modules are imported only by the subcommands that need them."""

import argparse
import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from spatialfx.cli.arguments import BAD_INPUT, COMMANDS, INTERRUPTED
from spatialfx.cli.terminal import printable
from spatialfx.errors import InputError, unknown

_THREADS = (  # the last is for Apple's Accelerate
    *(f"{library}_NUM_THREADS" for library in ("OMP", "MKL", "OPENBLAS", "BLIS")),
    "VECLIB_MAXIMUM_THREADS",
)


def main() -> NoReturn:
    """Run the command line as a process of its own."""
    # Chains and jobs fill the cores; and sums taken on one thread come out alike everywhere.
    for variable in _THREADS:
        os.environ.setdefault(variable, "1")
    # Imports make a million objects and no garbage, so the first collection can wait.
    gc.set_threshold(2_000_000)
    gc.callbacks.append(lambda *_: gc.set_threshold(200_000, 20, 100))
    ended: list[int] = []
    atexit.register(_leave, ended)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace", line_buffering=True)  # type: ignore[union-attr]
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    try:
        status = run(sys.argv[1:])
    except BrokenPipeError:  # as in `spatialfx list | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 1
    ended.append(status)
    sys.exit(status)


def _leave(ended: list[int]) -> None:
    """The last exit handler. It spares Python a fifth of a second of dismantling its modules."""
    if ended:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(ended[0])


def run(words: Sequence[str]) -> int:
    """Run a command, and return its exit status."""
    try:
        if flag := {"-sc", "--shell-completion"} & set(words):
            from spatialfx.cli import completion

            return completion.run([word for word in words if word not in {*flag, *COMMANDS}])
        if not words or words[0].startswith("-"):
            return _overview(words)
        name, *rest = words
        if name not in COMMANDS:
            raise unknown("command", name, COMMANDS)
        command = import_module(f"spatialfx.cli.commands.{name}")
        parser = _parser(f"spatialfx {name}", f"{COMMANDS[name]}.")
        command.configure(parser)
        return command.run(parser.parse_intermixed_args(rest))
    except SystemExit as stop:  # argparse's way to end
        return int(stop.code or 0)
    except Exception as error:
        from spatialfx.dependencies import import_failure

        if not ((broken := import_failure(error)) or isinstance(error, InputError)):
            raise
        print(f"Error: {printable(broken or str(error), sys.stderr)}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt as stop:
        print(" ".join(["Interrupted.", *getattr(stop, "__notes__", ())]), file=sys.stderr)
        return INTERRUPTED


def _parser(program: str, description: str) -> argparse.ArgumentParser:
    return argparse.ArgumentParser(
        program, description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )


def _overview(words: Sequence[str]) -> int:
    from importlib.metadata import version

    parser = _parser("spatialfx", "Bayesian spatial factor models for several outcomes on one map.")
    parser.usage = "spatialfx COMMAND [key=value ...]"
    parser.epilog = "\n".join(
        [
            "commands:",
            *(f"  {name:<11} {summary}" for name, summary in COMMANDS.items()),
            "\nEach has its own --help. To begin: spatialfx fit data=st_louis",
            'To complete keys with Tab: eval "$(spatialfx -sc install=bash)"',
        ]
    )
    parser.add_argument("--version", action="version", version=f"spatialfx {version('spatialfx')}")
    parser.parse_args(words)
    parser.print_help()
    return 0
