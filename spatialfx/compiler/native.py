"""Turn LLVM IR into machine code for this processor, through caches in memory and on disk."""

import os
import tempfile
import threading
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import platformdirs

_lock = threading.Lock()
_loaded: dict[str, tuple[int, Any]] = {}  # the engines own the code, so they are kept for good


def load(source: str, optimise: bool) -> tuple[int, bool]:
    """The address of the function `kernel` in `source`, and whether it came from a cache."""
    with _lock:
        key = sha256(repr((_host(), optimise, source)).encode()).hexdigest()
        if key in _loaded:
            return _loaded[key][0], True
        path = _folder() / f"{key}.kernel"
        stored = _read(path)
        code = stored or _compile(source, optimise)
        if stored is None:
            _write(path, code)
        engine = llvm.create_mcjit_compiler(_parse(""), _machine(optimise))
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _loaded[key] = engine.get_function_address("kernel"), engine
        return _loaded[key][0], stored is not None


@cache
def _host() -> tuple[str, str, str, tuple[int, ...]]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features, llvm.llvm_version_info


def _machine(optimise: bool) -> Any:
    triple, processor, features, _ = _host()
    # The large code model lets the loader put code and data anywhere; x86 then needs no table.
    relocation = "static" if triple.startswith("x86") else "default"
    return llvm.Target.from_triple(triple).create_target_machine(
        processor, features, opt=2 if optimise else 0, reloc=relocation, jit=True
    )


def _parse(source: str) -> Any:
    module = llvm.parse_assembly(source)
    module.triple = _host()[0]
    return module


def _compile(source: str, optimise: bool) -> bytes:
    """The source is already fused, hoisted and vectorised, so only LLVM's back end runs."""
    module, machine = _parse(source), _machine(optimise)
    module.data_layout = str(machine.target_data)
    module.verify()
    return machine.emit_object(module)


def _folder() -> Path:
    chosen = os.environ.get("SPATIALFX_CACHE")
    return Path(chosen or platformdirs.user_cache_dir("spatialfx")) / "kernels"


def _checksum(path: Path, code: bytes) -> bytes:
    return sha256(path.name.encode() + code).digest()


def _read(path: Path) -> bytes | None:
    try:
        entry = path.read_bytes()
    except OSError:
        return None
    return entry[32:] if entry[:32] == _checksum(path, entry[32:]) else None


def _write(path: Path, code: bytes) -> None:
    """Others see the whole entry or none. Failing to write costs only time."""
    with suppress(OSError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        handle, draft = tempfile.mkstemp(dir=path.parent, suffix=".draft")
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_checksum(path, code) + code)
            Path(draft).replace(path)
        finally:
            Path(draft).unlink(missing_ok=True)
