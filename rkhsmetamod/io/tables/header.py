"""Find the row that names the columns, among the titles, settings and comments above the runs.

The candidates are the wide rows above the first run, and the comments just above it. The one with the most distinct
names wins. Where blanks separate the cells, a name may itself hold blanks, so a candidate with too many cells is cut
into names again, by its gaps, by its alignment with the first run, or by its units.
"""

import re
from collections.abc import Iterator

from .cells import is_word
from .rows import SAMPLE_ROWS, Row
from .typical_row import TypicalRow

# Anything in brackets, a dash for "no unit", or a common unit with an optional SI prefix, power or divisor.
UNIT = re.compile(
    r"[\[(].*[\])]|[-%]+|units?|°.?|deg.?|rad|ppm|mol|bar|psi|rpm|min|days?|in|ft|lbs?|[$€£]|EUR|USD"
    r"|[GMkcmµμun]?(?:[mgsAKNVWJLlh]|Pa|Hz|Wh|eV)(?:\^?[23²³]|[/·*.]\S+)?"
)
_COMMENT_MARK = re.compile(r"^(#+|[%!]|//)\s*(?!\s|of )")  # in "# of cells" and "% of mass" it is part of a name
_SETTING = re.compile(r"\W*\w+( \w+){0,2}:(\s|$)")  # such as "% Length unit: m"
_WIDE_GAP = re.compile(r"\s{2,}|\t")
# Two guesses at which single blanks separate names. Neither cuts before a unit or an @, which belong to the name.
_NAME_BREAKS = (
    re.compile(r"(\S*[)\]]|\S+=\S*[^\s,]) (?![@(\[])"),  # only after a unit or a value, as in "T (K) @ t=0"
    re.compile(r"(\S*[^\s@,:]) (?![@(\[])"),  # after any word
)
_LONGEST_WORD = 200  # those patterns take quadratic time in a word's length, and no name is so long
_MOST_SETTINGS_ROWS = 3  # after more rows of numbers than this, the runs have begun, and a row of words is a fault
_LAST_COMMENTS = 2  # the names are in the last comment above the runs, or in the one before if the last has units


def find_header(rows: list[Row], typical: TypicalRow, separator: str | None) -> Row | None:
    """Return the header, with the columns' names as its cells, or None if the table has none.

    `rows` includes the comments. `separator` is None for a workbook's sheet.
    """

    def score(row: Row) -> tuple[bool, int]:
        # Between blanks, a title has many words too, so there the length must fit first. R's header is one cell short.
        fits = separator != " " or len(row.cells) in (typical.length, typical.length - 1)
        return fits, _count_names(row, typical)

    uncommented = [row for row in rows if not row.is_comment][:SAMPLE_ROWS]
    settings_end = _end_of_settings(uncommented, typical)
    uncommented = [row for row in uncommented if row.number > settings_end]
    first_run = next((row for row in uncommented if typical.looks_like_run(row)), None)
    if first_run is None:  # a table of words, or a header with no runs
        return max(uncommented, key=score) if any(map(is_word, uncommented[0].cells)) else None

    plain = _plain_candidates(uncommented, first_run, typical, separator)
    comments = [row for row in rows[:SAMPLE_ROWS] if row.is_comment and settings_end < row.number < first_run.number]
    commented = _commented_candidates(comments, first_run, typical, separator, has_plain=bool(plain))
    # In a tie, a plain row beats a comment, and then the row nearest to the runs wins.
    candidates = [*reversed(plain), *reversed(commented)]
    if candidates:
        best = max(candidates, key=score)
        return best if _count_names(best, typical) else None
    return first_run if _is_pandas_default_header(first_run) else None


def _count_names(row: Row, typical: TypicalRow) -> int:
    """Return the number of distinct words that the row has above the table's columns."""
    return len({cell for cell in row.cells[: typical.length] if is_word(cell)})


def _plain_candidates(uncommented: list[Row], first_run: Row, typical: TypicalRow, separator: str | None) -> list[Row]:
    """Return the wide rows with words that stand above the first run, without a last row of units."""
    candidates = [
        row
        for row in uncommented
        if row.number < first_run.number and typical.is_wide(row) and _count_names(row, typical)
    ]
    if len(candidates) > 1:
        n_units = sum(1 for cell in candidates[-1].cells if UNIT.fullmatch(cell))
        if n_units >= len(typical.filled_columns) / 2:
            candidates.pop()
    if candidates and separator == " " and len(candidates[-1].cells) > typical.length:
        candidates[-1] = _with_multiword_names(candidates[-1], first_run) or candidates[-1]
    return candidates


def _commented_candidates(
    comments: list[Row], first_run: Row, typical: TypicalRow, separator: str | None, *, has_plain: bool
) -> list[Row]:
    """Return the comments that could be the header, as rows of names. NumPy and many simulators write it so.

    `has_plain` says whether a row that is no comment could be the header too.
    """
    tried = comments[-_LAST_COMMENTS:]
    if separator != " " and not has_plain:
        # A header whose first column is named # looks like a comment, and true comments may follow it.
        tried = [row for row in comments[:-_LAST_COMMENTS] if row.cells[0] == "#"] + tried
    candidates = []
    for comment in tried:
        if separator == " ":
            names = _names_between_blanks(comment, comments, first_run, typical)
        else:
            names = _names_between_separators(comment, comments, typical, separator)
        if names and typical.is_wide(names):
            candidates.append(names)
    # Drop a last row of units. Only brackets and dashes count here, since bare units such as m and K could be names.
    if len(candidates) > 1 and all(cell[:1] in "[(-" for cell in candidates[-1].cells):
        candidates.pop()
    return candidates


def _is_pandas_default_header(row: Row) -> bool:
    """Return whether the row is 0, 1, 2, ..., which is how pandas names columns that have no names."""
    cells = [cell for cell in row.cells if cell]
    least = 3 if row.cells[0] == "0" else 2  # "0,1" could be a run, but ",0,1" has the empty cell above pandas' index
    return len(cells) >= least and cells == [str(j) for j in range(len(cells))]


def _end_of_settings(uncommented: list[Row], typical: TypicalRow) -> int:
    """Return the number of the last row of a block of numeric settings above the header, or 0 if there is none.

    Such settings would pass for the first runs. They are known by a new header that follows them, with runs under it.
    """
    numeric_rows: list[Row] = []
    for i, row in enumerate(uncommented[:-1]):
        if typical.looks_like_run(row):
            numeric_rows.append(row)
        elif numeric_rows and typical.looks_like_header(row):
            is_new = all(row.cells != earlier.cells for earlier in uncommented[:i])
            n_full_width = sum(1 for numeric in numeric_rows if _has_width_of_run(numeric, typical))
            # One row of settings may have the runs' width by chance. Under a header that opens the file, it is a run.
            most_full_width = 0 if typical.looks_like_header(uncommented[0]) else 1
            if is_new and n_full_width <= most_full_width and any(map(typical.looks_like_run, uncommented[i:])):
                return numeric_rows[-1].number
        if len(numeric_rows) > _MOST_SETTINGS_ROWS:
            break
    return 0


def _has_width_of_run(row: Row, typical: TypicalRow) -> bool:
    """Return whether the row's values reach as far as those of a run, and not beyond a run's last cell."""
    return any(row.cells[typical.width - 1 :]) and not any(row.cells[typical.length :])


def _names_between_blanks(comment: Row, comments: list[Row], first_run: Row, typical: TypicalRow) -> Row | None:
    """Return a blank-separated comment as a row with a name for each column, or None if it cannot be read so."""
    first_cell, *rest = comment.cells
    first_name = _COMMENT_MARK.sub("", first_cell)
    names = [first_name, *rest] if first_name else rest
    if _SETTING.match(comment.line) and not all(name.endswith(":") for name in names):
        return None
    if len(names) == typical.length:
        return comment._replace(cells=names)
    if first_cell == "#" and len(comment.cells) == typical.length and typical.is_numbered and comment is comments[-1]:
        return comment  # the # names a column of run numbers
    if len(names) > typical.length:
        return _with_multiword_names(comment._replace(cells=names), first_run)
    return None


def _names_between_separators(
    comment: Row, comments: list[Row], typical: TypicalRow, separator: str | None
) -> Row | None:
    """Return a comment as a row with a name for each column, or None, where commas or the like separate the cells."""
    first_cell, *rest = comment.cells
    first_name = _COMMENT_MARK.sub("", first_cell)
    is_last = comment is comments[-1]
    if not first_name and separator == "\t" and len(rest) == typical.length:
        return comment._replace(cells=rest)  # the tab only sets the comment mark apart
    could_fit = is_last or len(comment.cells) >= typical.width
    if first_cell == "#" and typical.is_numbered and could_fit and sum(map(is_word, rest)) > 1:
        return comment  # the # names a column of run numbers. The runs' lengths are checked against it later.

    fits_but_for_empty_cells = len(comment.cells) >= typical.width > 1 and not any(comment.cells[typical.length :])
    if not (len(comment.cells) == typical.length or (is_last and fits_but_for_empty_cells)):
        return None
    # Alone, "% carbon" is a name. Under other lines that begin with %, its % marks a comment, and is dropped.
    is_comment_mark = first_cell.startswith("#") or any(
        other.number < comment.number and other.cells[0][:1] == first_cell[:1] for other in comments
    )
    return comment._replace(cells=[first_name if first_name and is_comment_mark else first_cell, *rest])


def _with_multiword_names(row: Row, run: Row) -> Row | None:
    """Cut a blank-separated header again, into one name for each cell of `run`. Return None if no cut gives that."""
    line = row.line
    if row.is_comment and (mark := _COMMENT_MARK.match(line.lstrip())):
        line = line.replace(mark[1], " " * len(mark[1]), 1)  # blanks keep the names above their columns
    for names in _ways_to_cut(line, run.line, row.is_comment):
        if len(names) == len(run.cells) > 1 and all(map(_is_whole_name, names)):
            return row._replace(cells=names)
    return None


def _ways_to_cut(line: str, run_line: str, is_comment: bool) -> Iterator[list[str]]:
    """Yield possible lists of the names in a header's line, the surest first."""
    parts = _WIDE_GAP.split(line.strip())
    yield parts
    has_wide_gap = len(parts) > 1
    if has_wide_gap or not is_comment:  # a comment's sentence may line up with the numbers by chance
        yield from _cuts_by_alignment(line, run_line)
    n_units = len(re.findall(r" [(\[]", line))
    least_units = 1 if has_wide_gap else 2  # a sentence may have one remark in brackets
    if n_units >= least_units and max(map(len, line.split())) < _LONGEST_WORD:
        for name_break in _NAME_BREAKS:
            yield [name for part in parts for name in name_break.sub("\\1\n", part).split("\n")]


def _cuts_by_alignment(line: str, run_line: str) -> Iterator[list[str]]:
    """Yield the header's line cut where the run's cells begin, and then where they end, if its words line up so."""
    words = list(re.finditer(r"\S+", line))
    cells = list(re.finditer(r"\S+", run_line))
    flush_left = [cell.start() for cell in cells[1:]], {word.start() for word in words}
    flush_right = [cell.end() for cell in cells[:-1]], {word.end() for word in words}
    for cuts, word_edges in flush_left, flush_right:
        if word_edges.issuperset(cuts):
            yield [line[start:stop].strip() for start, stop in zip([0, *cuts], [*cuts, None], strict=True)]


def _is_whole_name(name: str) -> bool:
    """Return whether a piece of a header could be one name: not a stray unit, half a bracket, or two names."""
    return bool(name) and name[0] not in "(@" and name.count("(") == name.count(")") and not _WIDE_GAP.search(name)
