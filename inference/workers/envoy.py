"""What a Dask worker runs first. It is sent as source, since the worker may have another spforth, or none."""

import hashlib
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

FOLDERS = ("cli", "export", "forth", "inference", "kernels", "macros", "model", "outside", "phylo", "report", "text")
SOURCES = (".py", ".scm", ".sp", ".txt")


def release() -> str:
    """A digest of spforth's source, as two checkouts may have one version number.

    It stays with the loaded package, which an upgrade on disk does not change.
    """
    package = vars(import_module("spforth"))
    if "_release" not in package:
        files = {path.name: path for path in Path(package["__file__"]).parent.glob("*.py")}
        for name in FOLDERS:  # an editable install keeps them apart
            if (spec := find_spec(f"spforth.{name}")) and spec.origin:
                folder = Path(spec.origin).parent
                files |= {f"{name}/{path.relative_to(folder).as_posix()}": path for path in folder.rglob("*")}
        digest = hashlib.sha256()
        for name, path in sorted(files.items()):
            if name.endswith(SOURCES) and "/." not in f"/{name}":
                digest.update(ascii((name, path.read_bytes().splitlines())).encode())
        package["_release"] = digest.hexdigest()[:12]
    return package["_release"]


def deliver(expected: str, key: str, function: bytes, chunk: bytes) -> bytes | str:
    """The pickled work, or else what is wrong with this worker."""
    from distributed import get_worker

    worker = f"the worker at {get_worker().address}"
    try:
        if (found := release()) != expected:
            return f"{worker} has another release of spforth (its source is {found}, and this is {expected})"
        from spforth.inference.workers.serving import serve

        return serve(key, function, chunk)
    except ImportError as fault:
        return f"{worker} has no spforth" if fault.name == "spforth" else f"{worker} lacks part of spforth: {fault}"
