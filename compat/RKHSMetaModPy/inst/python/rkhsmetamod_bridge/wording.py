"""Reword Python's errors and warnings for an R user, so that the code in a remedy is R's."""

import re

# Each phrase of a message, and what replaces it. A remedy that R does not have is dropped.
_PHRASES = {
    "got None": "got NULL",
    "a list or a mapping": "a list",
    "missing (NaN)": "missing (NA)",
    "random_state must": "seed must",
    ", or None, or a NumPy generator": "",
    "dropna=True": "na.action = na.omit",
    "failed=True": "failed = TRUE",
    "True or False": "TRUE or FALSE",
    "Tell some results first.": "Keep what tell() returns: x <- tell(x, ...).",
    "a fitted KrigingRegressor": "a result of analyze()",
    "dependence=False": "dependence = FALSE",
    " or the design command": "",
    ", or False": ", or FALSE",
    "result.dependent": "result$dependent",
    ", or a scikit-learn regressor": "",
    'declare it "categorical"': "make it a factor",
    "a (low, high) pair, a SciPy distribution, a list of levels": "c(low, high), a law(), a vector of levels",
    '"empirical" or None': '"empirical" or NULL',
}


def in_r_syntax(message: str) -> str:
    """Return the message with R's spelling of values, arguments and indexing, and without command-line flags."""
    for phrase, in_r in _PHRASES.items():
        message = message.replace(phrase, in_r)
    message = re.sub(r"^[\w.]+\(\) got an unexpected keyword argument '([^']+)'", r"unused argument: \1", message)
    message = re.sub(r"(?<=\(s\) )(\d+(?:, \d+)*)( and [\d,]+ more)? \(counting from 0\)", _counted_from_one, message)
    message = re.sub(r" \(--[^()]*\)", "", message)  # such as " (--dropna)"
    message = re.sub(r"missing=\[([^]]*)\]", r"missing = c(\1)", message)
    message = re.sub(r"\brange\((\d+)\)", r"seq_len(\1)", message)
    return re.sub(r"""(?<=[\w\]])\[['"]([^'"]+)['"]\]""", r"$\1", message)  # Kv["kv"] becomes Kv$kv


def _counted_from_one(match: re.Match[str]) -> str:
    """Return a list of Python's positions as R's: "0, 2 and 5 more" becomes "1, 3 and 5 more"."""
    return ", ".join(str(int(position) + 1) for position in match[1].split(", ")) + (match[2] or "")
