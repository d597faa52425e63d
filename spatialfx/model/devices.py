"""Chooses the torch device, and seeds it without a lasting trace."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

from spatialfx.errors import InputError, unknown


def choose_device(name: str) -> torch.device:
    """The device for `cpu`, `cuda`, `cuda:N` or `auto`."""
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    kind, _, index = str(name).partition(":")
    if kind not in ("cpu", "cuda") or not (index or "0").isdigit():
        raise unknown("device", name, ["cpu", "cuda", "auto"])
    if kind == "cuda" and int(index or 0) >= torch.cuda.device_count():
        raise InputError(
            f"device={name} was asked for, but torch {torch.__version__} finds "
            f"{torch.cuda.device_count()} CUDA devices. Use device=cpu or device=auto, or "
            "install a CUDA build of torch on a machine with a GPU."
        )
    return torch.device(name)


@contextmanager
def seeded(device: torch.device, *entropy: int) -> Iterator[None]:
    """Seed torch's generators for a while, then put the caller's state back."""
    seed = int(np.random.SeedSequence(entropy).generate_state(1)[0])
    with torch.random.fork_rng([device] if device.type == "cuda" else []):
        torch.default_generator.manual_seed(seed)
        if device.type == "cuda":
            with torch.cuda.device(device):
                torch.cuda.manual_seed(seed)
        yield
