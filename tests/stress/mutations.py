"""Ways to spoil a file. Each takes its bytes and a `random.Random`."""

import io
import json
import re
import zipfile

import numpy as np

WORDS = [
    *(bytes([byte]) for byte in b"\0\t\n\r \"',.;|#%=-+[]{}<>&\\\x1b\xff\xe9"),
    *b"NA nan -inf 1e999 1D-400 1,234 1.234,5 0x10 1_0 TRUE sep=; \xef\xbb\xbf \xff\xfe \xed\xa0\x80 \xd9\xa3".split(),
    *(b"9" * 400, b"," * 3000, b"\n" * 3000, b'"' * 999, b"1 " * 3000, b"[" * 3000, b"a" * 200_000),
]
NUMBERS = [0, 1, -1, 2, 33, 255, 1000, 65536, 1048576, 2**31 - 1, -(2**31), 2**32 - 1, 10**12, 2**63, 10**30]
VALUES = [*NUMBERS, None, True, 0.5, -1e308, "", "delta", [], [[]], {"float": "nan"}, {"tuple": []}, {"dict": []}]


def spoil_bytes(content, rng):
    for _ in range(rng.choice([1, 1, 2, 4, 16])):
        start = rng.randrange(len(content) + 1)
        end = start + rng.choice([0, 0, 1, 4, 40, len(content) // 3])
        other = rng.randrange(len(content) + 1)
        match rng.randrange(6):
            case 0:
                new = rng.randbytes(min(end - start, 40))
            case 1:
                new = content[other : other + 60] * rng.choice([1, 2, 300])
            case 2:
                new, end = (rng.choice(NUMBERS) % 2**32).to_bytes(4, rng.choice(["big", "little"])), start + 4
            case 3 if digits := re.compile(rb"\d+").search(content, start):
                new, (start, end) = str(rng.choice(NUMBERS)).encode(), digits.span()
            case _:
                new = rng.choice([b"", *WORDS])
        content = content[:start] + new + content[end:]
    return content


def spoil_member(content, rng, spoil=spoil_bytes, pattern=""):
    """One member of a ZIP archive. The checksums are right, so the damage reaches the parser behind them."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(result, "w") as new:
        chosen = rng.choice([name for name in old.namelist() if re.search(pattern, name)])
        for name in old.namelist():
            new.writestr(name, spoil(old.read(name), rng) if name == chosen else old.read(name))
    return result.getvalue()


def spoil_document(content, rng):
    """Valid JSON, with one value removed or replaced."""
    document, places = json.loads(content), []

    def walk(node):
        for key in node if isinstance(node, dict) else range(len(node)):
            places.append((node, key))
            if isinstance(node[key], dict | list):
                walk(node[key])

    walk(document)
    (node, key), (other, other_key) = rng.choice(places), rng.choice(places)
    if rng.random() < 0.2:
        del node[key]
    else:
        huge = {"range": [0, 10**12, 1]}
        others = [{"array": rng.randrange(20)}, {"object": rng.randrange(20)}, huge, other[other_key]]
        node[key] = json.loads(json.dumps(rng.choice(rng.choice([VALUES, others]))))
    return json.dumps(document).encode()


def spoil_array(content, rng):
    """A valid array, of another shape, type or content."""
    array, result = np.load(io.BytesIO(content)), io.BytesIO()
    match rng.randrange(5):
        case 0:
            array = rng.choice([array[:0], array[:1], array[1:], array[..., 1:], np.concatenate([array, array])])
        case 1:
            array = rng.choice([array.T, array.ravel(), array[None], array[::-1], np.zeros((10**9, 0))])
        case 2:
            array = np.zeros(array.shape, rng.choice(["?", "i1", "u8", "f4", "c16", "U3", "M8[s]"]))
        case _ if array.size:
            value = np.array(rng.choice([np.nan, np.inf, -1e308] * (array.dtype.kind == "f") + NUMBERS[:11]))
            array.flat[rng.randrange(array.size) if rng.random() < 0.7 else slice(None)] = value.astype(array.dtype)
    np.save(result, array)
    return result.getvalue()
