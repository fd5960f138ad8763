"""Find labels that are likely misspellings of others, such as "Steel" or "stel" among many "steel".

A label is suspect if it occurs once and matches a frequent one, either apart from case and punctuation, or after one
edit to one of its words (a Damerau-Levenshtein distance of 1). Numbers and short codes must agree exactly.
"""

import re
from collections import Counter
from typing import Any

# A label is frequent if this many runs have it. One that two runs have is hardly better attested than a lone one.
_FREQUENT = 3
# The fewest letters in a word that can be misspelt. Shorter ones, such as "low" and "row", differ by one on purpose.
_SHORTEST_WORD = 4

# Where a name parts into words without a blank: before the capital in "meshA", and at the hyphen in "cast-iron".
_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])-(?=\w)")
# A run of letters; a number, with any separators inside it; or a sign that is not mere punctuation, such as + or -.
_TOKEN = re.compile(r"[^\W\d_]+|\d+(?:[.,_ ]\d+)*|[^\w\s.,;:'\"`]")


def suspect_labels(name: str, column: Any) -> list[str]:
    """Return a warning for each label of the input `name` that occurs once and nearly matches a frequent one."""
    counts = Counter(label for label in column if isinstance(label, str))
    frequent = {label: _tokens(label) for label, count in sorted(counts.items()) if count >= _FREQUENT}
    messages = []
    for label in sorted(label for label, count in counts.items() if count == 1):
        tokens = _tokens(label)
        same = [other for other, other_tokens in frequent.items() if "".join(other_tokens) == "".join(tokens)]
        near = [other for other, other_tokens in frequent.items() if _is_typo(tokens, other_tokens)]
        if same or len(near) == 1:  # a label that is near to several others belongs to a series
            match = max(same or near, key=counts.__getitem__)
            messages.append(
                f"{name} is {str(label)!r} in one run and {str(match)!r} in {counts[match]}. They count as different "
                "levels. If they are the same, correct the spelling."
            )
    return messages


def _tokens(label: str) -> list[str]:
    """Return a label's words, numbers and signs, in lower case. Blanks, stops, quotes and hyphens are separators."""
    return _TOKEN.findall(_WORD_BREAK.sub(" ", label).casefold())


def _is_typo(tokens: list[str], correct_tokens: list[str]) -> bool:
    """Return whether two labels' tokens are the same, except for a slip of the keyboard in one long word."""
    if len(tokens) != len(correct_tokens):
        return False
    differing = [(word, correct) for word, correct in zip(tokens, correct_tokens, strict=True) if word != correct]
    if len(differing) != 1:
        return False
    word, correct = differing[0]
    are_roman_numerals = re.fullmatch("[ivx]+", word + correct)
    if not (word + correct).isalpha() or len(correct) < _SHORTEST_WORD or are_roman_numerals:
        return False
    return _differ_by_one_edit(word, correct)


def _differ_by_one_edit(word: str, correct: str) -> bool:
    """Return whether a word has one letter more, less or changed, or two neighbouring letters swapped."""
    n_shared = 0
    while n_shared < min(len(word), len(correct)) and word[n_shared] == correct[n_shared]:
        n_shared += 1
    ending = word[n_shared:]
    correct_ending = correct[n_shared:]
    # Another first letter makes another word, as with "fast" and "last".
    is_changed = n_shared > 0 and ending[1:] == correct_ending[1:]
    is_added = ending[1:] == correct_ending
    is_dropped = ending == correct_ending[1:]
    is_swapped = ending[:2] == correct_ending[:2][::-1] and ending[2:] == correct_ending[2:]
    return is_changed or is_added or is_dropped or is_swapped
