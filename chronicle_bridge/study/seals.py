"""Documents that show whether they have been damaged, edited, or moved from another place.

A seal guards against accidents. It is no signature: anyone can make one.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from chronicle_bridge.base import files

_OPENING = b', "seal": "'


def digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()


def _closing(body: bytes, place: str) -> bytes:
    return f'{digest(place.encode(), body)}"}}'.encode()


def seal(kind: str, fields: Mapping[str, Any], place: str) -> bytes:
    """Make a JSON document whose last key vouches for all before it, and for the `place` where it belongs."""
    body = files.document(kind, fields).rstrip().removesuffix("}").encode(errors="backslashreplace")
    return body + _OPENING + _closing(body, place) + b"\n"


def unseal(data: bytes, place: str) -> dict[str, Any] | None:
    body, _, closing = data.rstrip().rpartition(_OPENING)
    return json.loads(data) if closing == _closing(body, place) else None


def contents(path: Path) -> bytes:
    """A file that cannot be read is as good as an empty one, which no seal vouches for."""
    try:
        return path.read_bytes()
    except OSError:
        return b""
