"""A user's file as bytes, as text, and its words in one spelling."""

import codecs
import re
import sys
import unicodedata
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path

from rkhsmetamod._messages import some
from rkhsmetamod.io.atomic import FilePath

MAX_BYTES = 100 << 20
LINE_END = re.compile(r"\r\n|\r|\n")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]|[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b\u200e\u200f\u202a-\u202e\ufeff]")


def read_bytes(path: FilePath) -> bytes:
    """The content of a file, or of standard input for "-"."""
    if str(path) == "-":
        content = sys.stdin.buffer.read(MAX_BYTES + 1)
    elif Path(path).expanduser().stat().st_size > MAX_BYTES:
        content = None
    else:
        with Path(path).expanduser().open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    if content is None or len(content) > MAX_BYTES:
        raise ValueError(
            f"it is larger than the limit of {MAX_BYTES >> 20} MiB. Read it in Python, with pandas or Dask."
        )
    return content


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    """A code page can only be guessed, so a guess adds to `notes`."""
    encoding = encoding or _marked_encoding(content)
    if encoding is None and len(re.findall(rb"[\x00-\x08\x0e-\x19]", content[:4096])) > 0.04 * len(content[:4096]) + 1:
        raise ValueError("it is neither text nor a workbook. Save it as CSV or xlsx.")
    try:
        return content.decode(encoding or "utf-8").lstrip("\ufeff").rstrip("\x1a")
    except LookupError:
        raise ValueError(f"{encoding!r} is not a known encoding; examples are utf-8, cp1252 and gbk") from None
    except UnicodeDecodeError as error:
        row = len(LINE_END.split(error.object[: error.start].decode(error.encoding, "replace")))
        guess = None if encoding else _guess_code_page(content)
        if guess is None:
            raise ValueError(
                f"row {row} is not valid {encoding or 'UTF-8'} text. Save the file as UTF-8, or give --encoding."
            ) from None
    notes.append(f"The file is not UTF-8, and was read as {guess}. If its names look wrong, give --encoding.")
    return content.decode(guess)


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd, half = content[:1000:2].count(0), content[1:1000:2].count(0), len(content[:1000]) / 2
    if max(even, odd) > 0.6 * half and min(even, odd) < 0.1 * half:  # digits in UTF-16 have a zero byte each
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _guess_code_page(content: bytes) -> str | None:
    lenient = content.decode("utf-8", "replace")
    invalid = lenient.count("\ufffd")
    if len(lenient) - len(lenient.encode("ascii", "ignore")) >= 3 * invalid:
        return None  # UTF-8 with stray bytes: any one reading would spell the same word in two ways
    words = b" ".join(dict.fromkeys(word for word in re.split(rb"[\s,;]+", content[: 1 << 20]) if not word.isascii()))
    guesses = []
    if re.search(rb"[\x80-\xff]{3}", words):  # statistics mislead on a few accents among Latin letters
        from charset_normalizer import from_bytes

        guesses = [
            match.encoding for match in from_bytes((words + b" ") * (1 + 64 // len(words)), cp_isolation=_CODE_PAGES)
        ]
    for guess in [*guesses, *_CODE_PAGES]:
        try:
            content.decode(guess)
        except UnicodeDecodeError:
            continue
        return guess
    return None


def tidy(text: str) -> str:
    """Without control characters or stray spaces, and with each accent in one form."""
    return unicodedata.normalize("NFC", " ".join(_INVISIBLE.sub("", text).split()))


def loose(name: str) -> str:
    return tidy(name).casefold()


def find_name(name: str, names: Sequence[str]) -> str | None:
    """The one of `names` that is meant: letter case and stray spaces count only where they tell two apart."""
    for spelling in str, tidy, loose:
        matches = [candidate for candidate in names if spelling(candidate) == spelling(name)]
        if len(matches) > 1:
            raise ValueError(f"{name!r} could mean {' or '.join(map(repr, matches))}")
        if matches:
            return matches[0]
    return None


def require_name(name: str, names: Sequence[str], what: str) -> str:
    if (found := find_name(name, names)) is not None:
        return found
    spellings = {loose(candidate): candidate for candidate in names}
    hint = "".join(f" Did you mean {spellings[near]!r}?" for near in get_close_matches(loose(name), spellings, 1))
    raise ValueError(f"there is no {what} {name!r}.{hint} The {what}s are {some(names, 30)}.")
