"""Read a user's file as text, and match the names in it despite small differences of spelling.

The encoding is the one that the user gave, or else the one that a byte order mark shows, or else UTF-8. If the file is
not UTF-8 either, a Windows code page is guessed.
"""

import codecs
import re
import sys
import unicodedata
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path

from rkhsmetamod._messages import some
from rkhsmetamod.io.atomic import FilePath

MAX_BYTES = 100 << 20  # every cell becomes a Python string, so a table takes many times its file's size in memory
LINE_END = re.compile(r"\r\n|\r|\n")

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# In the order in which they are tried. Western European comes first.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
# A terminal's colour codes, control characters, and the marks of zero width or of text direction.
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]|[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b\u200e\u200f\u202a-\u202e\ufeff]")
_CONTROL_BYTE = re.compile(rb"[\x00-\x08\x0e-\x19]")

# Each guess reads only the start of the file, so that it is quick however large the file is.
_BINARY_SAMPLE_BYTES = 4096
_UTF16_SAMPLE_BYTES = 1000
_CODE_PAGE_SAMPLE_BYTES = 1 << 20

_MOST_CONTROL_SHARE = 0.04  # text has next to no control bytes, and random bytes have 21 in 256, or twice this share
# In UTF-16, an ASCII character has a zero in its high byte and not in its low one. These shares of zeros leave room for
# names in other scripts.
_LEAST_ZEROS_IN_HIGH_BYTES = 0.6
_MOST_ZEROS_IN_LOW_BYTES = 0.1
# Text in a code page is seldom valid UTF-8 by chance. So a file with this many valid non-ASCII characters for each
# invalid one is UTF-8 with a few stray bytes.
_VALID_PER_STRAY = 2
_LEAST_DETECTOR_BYTES = 64  # a shorter sample is repeated to this length, to give the detector enough to judge


def read_bytes(path: FilePath) -> bytes:
    """Return the content of a file, or of standard input for "-". More than `MAX_BYTES` raises ValueError."""
    too_large = f"it is larger than the limit of {MAX_BYTES >> 20} MiB. Read it in Python, with pandas or Dask."
    if str(path) == "-":
        content = sys.stdin.buffer.read(MAX_BYTES + 1)
    elif Path(path).expanduser().stat().st_size > MAX_BYTES:
        raise ValueError(too_large)
    else:
        with Path(path).expanduser().open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:  # a pipe does not state its size beforehand
        raise ValueError(too_large)
    return content


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    """Return a file's text, in `encoding` or else in the one that is detected. A guessed code page adds to `notes`."""
    encoding = encoding or _evident_encoding(content)
    if encoding is None and _looks_binary(content):
        raise ValueError("it is neither text nor a workbook. Save it as CSV or xlsx.")
    try:
        # Drop a byte order mark, and the Ctrl-Z with which DOS programs end a file.
        return content.decode(encoding or "utf-8").lstrip("\ufeff").rstrip("\x1a")
    except LookupError:
        raise ValueError(f"{encoding!r} is not a known encoding; examples are utf-8, cp1252 and gbk") from None
    except UnicodeDecodeError as error:
        guess = None if encoding else _guess_code_page(content)
        if guess is None:
            valid_start = error.object[: error.start].decode(error.encoding, "replace")
            row = len(LINE_END.split(valid_start))
            raise ValueError(
                f"row {row} is not valid {encoding or 'UTF-8'} text. Save the file as UTF-8, or give --encoding."
            ) from None
    notes.append(f"The file is not UTF-8, and was read as {guess}. If its names look wrong, give --encoding.")
    return content.decode(guess)


def _looks_binary(content: bytes) -> bool:
    """Return whether the file has too many control bytes to be text. One is allowed however short the file is."""
    sample = content[:_BINARY_SAMPLE_BYTES]
    return len(_CONTROL_BYTE.findall(sample)) > _MOST_CONTROL_SHARE * len(sample) + 1


def _evident_encoding(content: bytes) -> str | None:
    """Return the encoding that a byte order mark shows, or UTF-16 if most alternate bytes are zero, or else None."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    sample = content[:_UTF16_SAMPLE_BYTES]
    n_characters = len(sample) / 2
    even_zeros = sample[0::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if (
        max(even_zeros, odd_zeros) > _LEAST_ZEROS_IN_HIGH_BYTES * n_characters
        and min(even_zeros, odd_zeros) < _MOST_ZEROS_IN_LOW_BYTES * n_characters
    ):
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None


def _guess_code_page(content: bytes) -> str | None:
    """Return the likeliest code page that can decode a file that is not valid UTF-8, or None if none should be used."""
    if _is_utf8_with_stray_bytes(content):
        return None  # any one reading would spell the same word in two ways
    for guess in [*_detected_code_pages(content), *_CODE_PAGES]:
        try:
            content.decode(guess)
        except UnicodeDecodeError:
            continue
        return guess
    return None


def _is_utf8_with_stray_bytes(content: bytes) -> bool:
    """Return whether most of the file's non-ASCII characters are valid UTF-8, as after two editors have saved it."""
    text = content.decode("utf-8", "replace")
    n_invalid = text.count("\ufffd")
    n_non_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return n_non_ascii - n_invalid >= _VALID_PER_STRAY * n_invalid


def _detected_code_pages(content: bytes) -> list[str]:
    """Return the code pages that the letter statistics of the non-ASCII words suggest, the likeliest first.

    Statistics mislead on a few accents among Latin letters, so the list is empty unless three non-ASCII bytes stand
    in a row, as they do in another script.
    """
    words = re.split(rb"[\s,;]+", content[:_CODE_PAGE_SAMPLE_BYTES])
    sample = b" ".join(dict.fromkeys(word for word in words if not word.isascii()))
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return []
    from charset_normalizer import from_bytes

    repeated = (sample + b" ") * (1 + _LEAST_DETECTOR_BYTES // len(sample))
    return [match.encoding for match in from_bytes(repeated, cp_isolation=_CODE_PAGES)]


def tidy(text: str) -> str:
    """Return the text without invisible characters or stray spaces, and with each accent in one form (NFC)."""
    return unicodedata.normalize("NFC", " ".join(_INVISIBLE.sub("", text).split()))


def caseless(name: str) -> str:
    """Return the tidied name in lower case, for comparisons that ignore letter case."""
    return tidy(name).casefold()


def find_name(name: str, names: Sequence[str]) -> str | None:
    """Return the one of `names` that the user means by `name`, or None. An ambiguous name raises ValueError.

    An exact match is tried first, so letter case and stray spaces count only where they tell two names apart.
    """
    for spelling in str, tidy, caseless:
        matches = [candidate for candidate in names if spelling(candidate) == spelling(name)]
        if len(matches) > 1:
            raise ValueError(f"{name!r} could mean {' or '.join(map(repr, matches))}")
        if matches:
            return matches[0]
    return None


def require_name(name: str, names: Sequence[str], noun: str) -> str:
    """Return what `find_name` finds, or raise an error that suggests a near match. `noun` is "column" or "sheet"."""
    found = find_name(name, names)
    if found is not None:
        return found
    by_caseless = {caseless(candidate): candidate for candidate in names}
    near = get_close_matches(caseless(name), by_caseless, 1)
    hint = f" Did you mean {by_caseless[near[0]]!r}?" if near else ""
    raise ValueError(f"there is no {noun} {name!r}.{hint} The {noun}s are {some(names, most=30)}.")
