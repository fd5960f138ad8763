"""Write and read a saved model's file: a ZIP archive of one JSON document and NumPy arrays.

It holds no pickle, so loading it runs no code from the file. Sizes are checked before anything is allocated, and a
SHA-256 digest shows any damage. docs/file-format.md specifies the format.
"""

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

from .values import PLAIN_DTYPE_KINDS, Decoder, Encoder

FORMAT_VERSION = 3
MAX_DOCUMENT_BYTES = 64 << 20  # parsed JSON takes many times its size in memory. Arrays are not part of it.
_DOCUMENT_NAME = "model.json"
_ARRAY_NAME = "arrays/{}.npy"
# An array of shape (n, 0) takes no bytes, whatever n is. Code that reads its length would then allocate n of something.
_LONGEST_AXIS_OF_EMPTY_ARRAY = 10**6
_ZIP64_BYTES = 1 << 30  # a member of over 2 GiB needs ZIP64 to be chosen before it is written; this leaves a margin
_CHUNK_BYTES = 1 << 20  # the digest reads this much at a time, so that it needs no second copy of a large array


class _RefusedError(ValueError):
    """A file cannot be loaded. The message is the rest of a sentence that begins with the file's name."""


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
    """Return the content of the file that `save` would write."""
    encoder = Encoder()
    try:
        root = encoder.encode(obj, type(obj).__name__)
    except RecursionError:
        raise TypeError(f"cannot save this {type(obj).__name__}: it contains itself") from None
    header = {"format": "rkhsmetamod", "version": FORMAT_VERSION, "written_by": version("rkhsmetamod")}
    content = io.BytesIO()  # the digest reads the arrays back, which a pipe would not allow
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:  # the quickest level
        for number, array in enumerate(encoder.arrays):
            with archive.open(_ARRAY_NAME.format(number), "w", force_zip64=array.nbytes > _ZIP64_BYTES) as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)
        document = header | {"root": root, "objects": encoder.objects}
        text = json.dumps(document | {"sha256": digest(document, archive)}, allow_nan=False)
        if len(text) > MAX_DOCUMENT_BYTES:
            raise ValueError(f"cannot save this {type(obj).__name__}: its text exceeds {MAX_DOCUMENT_BYTES >> 20} MiB")
        archive.writestr(_DOCUMENT_NAME, text)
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
        return _read_or_explain(file, path)


def from_bytes(content: bytes, name: str) -> Any:
    """Return the object that `to_bytes` gave this content for. Errors begin with `name`."""
    return _read_or_explain(io.BytesIO(content), name)


def _read_or_explain(file: BinaryIO, name: FilePath) -> Any:
    """Return the object in an open file, and word any failure as an error that begins with the file's `name`."""
    try:
        return _read(file)
    except _RefusedError as error:
        raise ValueError(f"{name} {error}") from None
    except MemoryError as error:
        raise MemoryError(f"{name} is too large, or damaged: {error}") from None
    except ImportError:  # the installation is at fault, not the file
        raise
    except Exception as error:  # zipfile, zlib, json, NumPy and the constructors each have errors of their own
        raise ValueError(f"{name} is damaged: {error}") from error


def digest(document: dict[str, Any], archive: zipfile.ZipFile) -> str:
    """Return the SHA-256 digest of the document's root and objects, followed by each array's file.

    Unlike the archive's own checksums, it still shows a change after the archive was unpacked and packed again.
    """
    sha256 = hashlib.sha256(json.dumps([document["root"], document["objects"]]).encode())
    n_arrays = sum(name.startswith("arrays/") and name.endswith(".npy") for name in archive.namelist())
    for number in range(n_arrays):
        with archive.open(_ARRAY_NAME.format(number)) as member:
            while chunk := member.read(_CHUNK_BYTES):
                sha256.update(chunk)
    return sha256.hexdigest()


def _read(file: BinaryIO) -> Any:
    """Check that an open file is a whole, unaltered saved model that fits in memory, and return its object."""
    start = file.read(2)
    if not start:
        raise _RefusedError("is not a model saved by rkhsmetamod: it is empty")
    if start.startswith(b"\x80"):
        raise _RefusedError("is not a model saved by rkhsmetamod: it is a pickle")
    if start != b"PK":
        raise _RefusedError("is not a model saved by rkhsmetamod: it is of another type")
    if not zipfile.is_zipfile(file):
        raise _RefusedError("is truncated or damaged: its end is missing")
    with zipfile.ZipFile(file) as archive:
        unpacked_bytes = sum(member.file_size for member in archive.infolist())
        require_memory(unpacked_bytes, "Loading it", "Use a larger machine.")
        document = _read_document(archive)
        if document.get("sha256") != digest(document, archive):
            raise _RefusedError("is damaged: its contents were altered after it was saved")
        read_array = cache(partial(_read_array, archive))  # cached, so that an array that was shared stays shared
        try:
            return Decoder(document["objects"], read_array).decode(document["root"])
        except UnknownKindError as error:
            raise _RefusedError(f"holds a {error}. {_upgrade_advice(document)}") from None


def _read_document(archive: zipfile.ZipFile) -> dict[str, Any]:
    """Return the archive's JSON document. Refuse one that is too large, of another program, or of a newer format."""
    document = None
    if _DOCUMENT_NAME in archive.namelist():
        if archive.getinfo(_DOCUMENT_NAME).file_size > MAX_DOCUMENT_BYTES:
            raise _RefusedError(f"is too large: its {_DOCUMENT_NAME} exceeds {MAX_DOCUMENT_BYTES >> 20} MiB")
        with archive.open(_DOCUMENT_NAME) as member:
            document = json.loads(member.read(MAX_DOCUMENT_BYTES + 1))
    if not isinstance(document, dict) or document.get("format") != "rkhsmetamod":
        raise _RefusedError("is not a model saved by rkhsmetamod: it is another kind of ZIP archive")
    if document["version"] > FORMAT_VERSION:
        versions = f"has format version {document['version']}; this release reads {FORMAT_VERSION}"
        raise _RefusedError(f"{versions}. {_upgrade_advice(document)}")
    return document


def _upgrade_advice(document: dict[str, Any]) -> str:
    """Return the remedy for a file that a newer release wrote."""
    return f"Upgrade rkhsmetamod to {document.get('written_by')!s:.40} or later."


def _read_array(archive: zipfile.ZipFile, number: int) -> np.ndarray:
    """Return the archive's array of that number, in this machine's byte order.

    Its header is checked against its true size first, because NumPy would allocate whatever the header claims.
    """
    info = archive.getinfo(_ARRAY_NAME.format(number))
    with archive.open(info) as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if dtype.kind not in PLAIN_DTYPE_KINDS or not dtype.itemsize:
            raise ValueError(f"array {number} holds {dtype} values")
        n_values = prod(shape)
        is_empty_but_long = n_values == 0 and max(shape) > _LONGEST_AXIS_OF_EMPTY_ARRAY
        if is_empty_but_long or member.tell() + n_values * dtype.itemsize != info.file_size:
            raise ValueError(f"array {number} does not have its stated size")
        member.seek(0)
        array = np.lib.format.read_array(member, allow_pickle=False)
    return array.astype(dtype.newbyteorder("="), copy=False)
