"""Digests of the source behind compiled code, which name that code in a cache on disk.

numba looks only at the file of an entry point. After a change in a function that it calls, numba
would go on running the old code.
"""

import hashlib
import uuid
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
COMPILED_FILES = "kernels/**/*.py", "tape/machine.py", "censoring/rules/*.py"
_AT_IMPORT = {file: file.read_bytes() for file in _PACKAGE.rglob("*.py")}


def source_digest(*more: str) -> str:
    """A digest of `COMPILED_FILES`, and of ``more`` files of the package.

    An upgrade under a running process changes the files, but not the code that is loaded. Under
    the new files' digest, that old code would be served to every later process. So once a file
    differs from what it was before any kernel was imported, the result is a random one.
    """
    files = sorted(file for pattern in (*COMPILED_FILES, *more) for file in _PACKAGE.glob(pattern))
    sources = [file.read_bytes() for file in files]
    if not files or sources != [_AT_IMPORT.get(file) for file in files]:
        return uuid.uuid4().hex[:16]
    return digest(*sources)


def digest(*items: object) -> str:
    return hashlib.sha256(repr(items).encode()).hexdigest()[:16]
