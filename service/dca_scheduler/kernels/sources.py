"""The sources that a kernel's code can depend on, as they were when this process read them."""

import hashlib
from importlib.util import find_spec
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# From the bottom up, as import-linter holds them. A kernel can call its own folder and lower rows.
LAYERS = (
    ("kernels",),
    ("request",),
    ("nr", "radio"),
    ("frames", "slots"),
    ("_library", "cell"),
    ("wire",),
    ("metrics", "_cell_library"),
)


def _digest_of(name: str) -> bytes:
    paths = [*(_PACKAGE / name).rglob("*.py"), *_PACKAGE.glob(f"{name}.py")]
    contract = find_spec("dca") if name == "wire" else None  # its tables come from the stubs
    if contract and contract.origin:
        paths += Path(contract.origin).parent.rglob("*_pb2.py")
    return b"".join(hashlib.sha256(path.read_bytes()).digest() for path in sorted(paths))


# Taken before any kernel is defined, so that a later edit cannot pass for the code in memory.
_AT_IMPORT = {name: _digest_of(name) for names in LAYERS for name in names}


def _within_reach(subject: str) -> list[str]:
    row = next(n for n, names in enumerate(LAYERS) if subject in names)
    return [subject, *(name for names in LAYERS[:row] for name in names)]


def digest_at_import(subject: str) -> bytes:
    return b"".join(_AT_IMPORT[name] for name in _within_reach(subject))


def are_unchanged(subject: str) -> bool:
    return all(_digest_of(name) == _AT_IMPORT[name] for name in _within_reach(subject))
