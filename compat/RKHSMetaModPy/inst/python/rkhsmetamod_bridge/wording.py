"""Python's messages, as an R user would write their code."""

import re

_PHRASES = {
    "got None": "got NULL",
    "a list or a mapping": "a list",
    "missing (NaN)": "missing (NA)",
    "dropna=True": "na.action = na.omit",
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
    for phrase, in_r in _PHRASES.items():
        message = message.replace(phrase, in_r)
    message = re.sub(r" \(--[^()]*\)", "", message)  # the command line's flags
    message = re.sub(r"\brange\((\d+)\)", r"seq_len(\1)", re.sub(r"missing=\[([^]]*)\]", r"missing = c(\1)", message))
    return re.sub(r"""(?<=[\w\]])\[['"]([^'"]+)['"]\]""", r"$\1", message)
