"""Saved models: a ZIP archive of one JSON document and NumPy arrays, with no pickle."""

import hashlib
import io
import json
import zipfile
from functools import cache, partial
from importlib.metadata import version
from math import prod
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rkhsmetamod._memory import require_memory
from rkhsmetamod._state import UnknownKindError
from rkhsmetamod.io.atomic import FilePath, replacing

from .values import PLAIN_TYPES, Decoder, Encoder

FORMAT_VERSION = 3
MAX_DOCUMENT_BYTES = 64 << 20
_DOCUMENT, _ARRAY = "model.json", "arrays/{}.npy"
_LONGEST_EMPTY_AXIS = 10**6


class _RefusedError(ValueError):
    """The rest of a sentence that begins with the file's name."""


def save(obj: Any, path: FilePath) -> None:
    """Write a file that `load` reads, in this release and in later ones.

    Parameters
    ----------
    obj : estimator, Analysis or KnowledgeGradient
        Or a list or dict of them. What the format cannot hold, such as a kernel given as a function, raises TypeError.
    path : str or path
        A file that is already there is replaced only once the new one is whole.

    Examples
    --------
    >>> from rkhsmetamod import KrigingRegressor, load, save
    >>> save({"lift": KrigingRegressor().fit([[0], [1], [2], [3]], [0, 2, 4, 6])}, "models.rkhs")
    >>> list(load("models.rkhs"))
    ['lift']
    """
    if isinstance(obj, str | Path):
        raise TypeError("save takes the object first, and then the path")
    content = to_bytes(obj)
    with replacing(path) as file:
        file.write(content)


def to_bytes(obj: Any) -> bytes:
    """What `save` writes."""
    encoder = Encoder()
    try:
        root = encoder.encode(obj, type(obj).__name__)
    except RecursionError:
        raise TypeError(f"cannot save this {type(obj).__name__}: it contains itself") from None
    header = {"format": "rkhsmetamod", "version": FORMAT_VERSION, "written_by": version("rkhsmetamod")}
    content = io.BytesIO()  # the digest reads the arrays back, which a pipe would not allow
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for number, array in enumerate(encoder.arrays):
            with archive.open(_ARRAY.format(number), "w", force_zip64=array.nbytes > 1 << 30) as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)
        document = header | {"root": root, "objects": encoder.objects}
        text = json.dumps(document | {"sha256": digest(document, archive)}, allow_nan=False)
        if len(text) > MAX_DOCUMENT_BYTES:
            raise ValueError(f"cannot save this {type(obj).__name__}: its text exceeds {MAX_DOCUMENT_BYTES >> 20} MiB")
        archive.writestr(_DOCUMENT, text)
    return content.getvalue()


def load(path: FilePath) -> Any:
    """Read what `save` wrote to `path`. No code from the file is run.

    A damaged, foreign or newer file raises ValueError, and one too large for this machine MemoryError.

    Examples
    --------
    >>> from rkhsmetamod import KrigingRegressor, load, save
    >>> save(KrigingRegressor().fit([[0], [1], [2], [3]], [0, 2, 4, 6]), "model.rkhs")
    >>> load("model.rkhs").predict([[1.5]]).round(1).tolist()
    [3.0]
    """
    with Path(path).expanduser().open("rb") as file:
        return _loaded(file, path)


def from_bytes(content: bytes, name: str) -> Any:
    """The inverse of `to_bytes`. Errors begin with `name`."""
    return _loaded(io.BytesIO(content), name)


def _loaded(file: BinaryIO, name: FilePath) -> Any:
    try:
        return _read(file)
    except _RefusedError as error:
        raise ValueError(f"{name} {error}") from None
    except MemoryError as error:
        raise MemoryError(f"{name} is too large, or damaged: {error}") from None
    except ImportError:
        raise
    except Exception as error:  # zipfile, zlib, json, NumPy and the constructors each have errors of their own
        raise ValueError(f"{name} is damaged: {error}") from error


def digest(document: dict[str, Any], archive: zipfile.ZipFile) -> str:
    """Unlike the archive's own checksums, it outlives unpacking and packing again."""
    total = hashlib.sha256(json.dumps([document["root"], document["objects"]]).encode())
    for number in range(sum(name.startswith("arrays/") and name.endswith(".npy") for name in archive.namelist())):
        with archive.open(_ARRAY.format(number)) as member:
            while chunk := member.read(1 << 20):
                total.update(chunk)
    return total.hexdigest()


def _read(file: BinaryIO) -> Any:
    start = file.read(2)
    if not start.startswith(b"PK"):
        found = "is empty" if not start else "is a pickle" if start[:1] == b"\x80" else "is of another type"
        raise _RefusedError(f"is not a model saved by rkhsmetamod: it {found}")
    if not zipfile.is_zipfile(file):
        raise _RefusedError("is truncated or damaged: its end is missing")
    with zipfile.ZipFile(file) as archive:
        require_memory(sum(m.file_size for m in archive.infolist()), "Loading it", "Use a larger machine.")
        document = _document(archive)
        if document.get("sha256") != digest(document, archive):
            raise _RefusedError("is damaged: its contents were altered after it was saved")
        try:
            return Decoder(document["objects"], cache(partial(_array, archive))).decode(document["root"])
        except UnknownKindError as error:
            raise _RefusedError(f"holds a {error}. {_upgrade(document)}") from None


def _document(archive: zipfile.ZipFile) -> dict[str, Any]:
    document = None
    if _DOCUMENT in archive.namelist():
        if archive.getinfo(_DOCUMENT).file_size > MAX_DOCUMENT_BYTES:
            raise _RefusedError(f"is too large: its {_DOCUMENT} exceeds {MAX_DOCUMENT_BYTES >> 20} MiB")
        with archive.open(_DOCUMENT) as member:
            document = json.loads(member.read(MAX_DOCUMENT_BYTES + 1))
    if not isinstance(document, dict) or document.get("format") != "rkhsmetamod":
        raise _RefusedError("is not a model saved by rkhsmetamod: it is another kind of ZIP archive")
    if document["version"] > FORMAT_VERSION:
        raise _RefusedError(
            f"has format version {document['version']}; this release reads {FORMAT_VERSION}. {_upgrade(document)}"
        )
    return document


def _upgrade(document: dict[str, Any]) -> str:
    return f"Upgrade rkhsmetamod to {document.get('written_by')!s:.40} or later."


def _array(archive: zipfile.ZipFile, number: int) -> np.ndarray:
    info = archive.getinfo(_ARRAY.format(number))
    with archive.open(info) as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if dtype.kind not in PLAIN_TYPES or not dtype.itemsize:
            raise ValueError(f"array {number} holds {dtype} values")
        # NumPy would allocate what it claims, and so would code that takes an empty array's length.
        is_hollow = not prod(shape) and max(shape) > _LONGEST_EMPTY_AXIS
        if is_hollow or member.tell() + prod(shape) * dtype.itemsize != info.file_size:
            raise ValueError(f"array {number} does not have its stated size")
        member.seek(0)
        array = np.lib.format.read_array(member, allow_pickle=False)
    return array.astype(dtype.newbyteorder("="), copy=False)
