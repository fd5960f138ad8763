"""Finds labels that are likely misspellings of others."""

import re
from collections import Counter
from typing import Any

_FREQUENT = 3  # runs; a label of two is hardly better attested than one of one
_SHORTEST = 4  # letters; shorter words, such as "low" and "row", differ by one letter on purpose


def suspect_labels(name: str, column: Any) -> list[str]:
    """A warning for each label that occurs once and nearly matches a frequent one."""
    counts = Counter(label for label in column if isinstance(label, str))
    frequent = {label: _words(label) for label, count in sorted(counts.items()) if count >= _FREQUENT}
    messages = []
    for label in sorted(label for label, count in counts.items() if count == 1):
        words = _words(label)
        same = [other for other, theirs in frequent.items() if "".join(theirs) == "".join(words)]
        near = [other for other, theirs in frequent.items() if _is_typo(words, theirs)]
        if same or len(near) == 1:  # one that is near to several belongs to a series
            match = max(same or near, key=counts.__getitem__)
            messages.append(
                f"{name} is {str(label)!r} in one run and {str(match)!r} in {counts[match]}. They count as different "
                "levels. If they are the same, correct the spelling."
            )
    return messages


def _words(label: str) -> list[str]:
    """Words, numbers and signs, in lower case. Blanks, stops, quotes and hyphens within a name only part them."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])-(?=\w)", " ", label)
    return re.findall(r"[^\W\d_]+|\d+(?:[.,_ ]\d+)*|[^\w\s.,;:'\"`]", spaced.casefold())


def _is_typo(words: list[str], others: list[str]) -> bool:
    """Whether one long word has a letter more, less or changed, or two swapped. Numbers and codes must agree."""
    if len(words) != len(others):
        return False
    differing = [pair for pair in zip(words, others, strict=True) if pair[0] != pair[1]]
    if len(differing) != 1:
        return False
    word, other = differing[0]
    if not (word + other).isalpha() or len(other) < _SHORTEST or re.fullmatch("[ivx]+", word + other):
        return False
    at = next((i for i, (a, b) in enumerate(zip(word, other, strict=False)) if a != b), min(len(word), len(other)))
    a, b = word[at:], other[at:]
    is_changed = at > 0 and a[1:] == b[1:]  # another first letter makes another word: "fast" and "last"
    return is_changed or a[1:] == b or a == b[1:] or (a[:2] == b[:2][::-1] and a[2:] == b[2:])
