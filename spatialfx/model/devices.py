"""Chooses the torch device."""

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
