"""Which row names the columns, among the titles, settings and comments above the runs."""

import re
from collections.abc import Iterator

from .cells import is_word
from .rows import SAMPLE_ROWS, Row
from .typical_row import TypicalRow

UNIT = re.compile(
    r"[\[(].*[\])]|[-%]+|units?|°.?|deg.?|rad|ppm|mol|bar|psi|rpm|min|days?|in|ft|lbs?|[$€£]|EUR|USD"
    r"|[GMkcmµμun]?(?:[mgsAKNVWJLlh]|Pa|Hz|Wh|eV)(?:\^?[23²³]|[/·*.]\S+)?"
)
_COMMENT_MARK = re.compile(r"^(#+|[%!]|//)\s*(?!\s|of )")
_SETTING = re.compile(r"\W*\w+( \w+){0,2}:(\s|$)")  # % Length unit: m
_GAP = re.compile(r"\s{2,}|\t")
# Where one blank parts two names: after a unit or a value, as in T (K) @ t=0; or else wherever no unit follows.
_BREAKS = (
    re.compile(r"(\S*[)\]]|\S+=\S*[^\s,]) (?![@(\[])"),
    re.compile(r"(\S*[^\s@,:]) (?![@(\[])"),
)
_MOST_SETTINGS = 3


def find_header(rows: list[Row], shape: TypicalRow, separator: str | None) -> Row | None:
    """`rows` includes the comments. The header's cells are its names."""

    def merit(row: Row) -> tuple[bool, int]:
        fits = separator != " " or len(row.cells) in (shape.length, shape.length - 1)  # a title has many words too
        return fits, len({cell for cell in row.cells[: shape.length] if is_word(cell)})

    live = [row for row in rows if not row.is_comment][:SAMPLE_ROWS]
    start = _end_of_settings(live, shape)
    live = [row for row in live if row.number > start]
    first = next((row for row in live if shape.is_run(row)), None)
    if first is None:
        return max(live, key=merit) if any(map(is_word, live[0].cells)) else None
    above = [row for row in live if row.number < first.number and shape.is_wide(row) and merit(row)[1]]
    if len(above) > 1 and 2 * sum(map(bool, map(UNIT.fullmatch, above[-1].cells))) >= len(shape.filled):
        above.pop()
    if above and separator == " " and len(above[-1].cells) > shape.length:
        above[-1] = _aligned(above[-1], first) or above[-1]
    # NumPy and many simulators write the names as the last comment.
    comments = [row for row in rows[:SAMPLE_ROWS] if row.is_comment and start < row.number < first.number]
    earlier = [row for row in comments[:-2] if row.cells[0] == "#" and separator != " " and not above]
    readings = (_commented_names(row, comments, first, shape, separator) for row in earlier + comments[-2:])
    fitting = [row for row in readings if row and shape.is_wide(row)]
    if len(fitting) > 1 and all(cell[:1] in "[(-" for cell in fitting[-1].cells):  # bare units could be names
        fitting.pop()
    if best := max([*reversed(above), *reversed(fitting)], key=merit, default=None):
        return best if merit(best)[1] else None
    counted = [cell for cell in first.cells if cell]
    if counted == [str(a) for a in range(len(counted))] and len(counted) > 1 + (first.cells[0] == "0"):
        return first  # the names that pandas gives to unnamed columns
    return None


def _end_of_settings(live: list[Row], shape: TypicalRow) -> int:
    """The last row of a preamble that has numbers of its own, which would pass for the first run; or else 0."""
    runs: list[Row] = []
    for i, row in enumerate(live[:-1]):
        if shape.is_run(row):
            runs.append(row)
        elif runs and shape.is_names(row) and all(row.cells != other.cells for other in live[:i]):
            alike = [run for run in runs if any(run.cells[shape.width - 1 :]) and not any(run.cells[shape.length :])]
            # Under a header that opens the file, a row of the table's own width is a run.
            if len(alike) <= (not shape.is_names(live[0])) and any(map(shape.is_run, live[i:])):
                return runs[-1].number
        if len(runs) > _MOST_SETTINGS:
            break
    return 0


def _commented_names(row: Row, comments: list[Row], first: Row, shape: TypicalRow, separator: str | None) -> Row | None:
    """The comment as names, if it has one for each column."""
    mark, *rest = row.cells
    bare = _COMMENT_MARK.sub("", mark)
    if separator == " ":
        cells = [bare, *rest] if bare else rest
        if _SETTING.match(row.line) and not all(cell.endswith(":") for cell in cells):
            return None
        if len(cells) == shape.length:
            return row._replace(cells=cells)
        if mark == "#" and len(row.cells) == shape.length and shape.is_numbered and row is comments[-1]:
            return row
        return _aligned(row._replace(cells=cells), first) if len(cells) > shape.length else None
    if not bare and separator == "\t" and len(rest) == shape.length:
        return row._replace(cells=rest)
    could_fit = row is comments[-1] or len(row.cells) >= shape.width
    if mark == "#" and shape.is_numbered and could_fit and sum(map(is_word, rest)) > 1:
        return row  # a column named #. Like any header, it is then held against the lengths of the runs.
    # Alone, "% carbon" is a name. Under other such lines, its % is a comment's.
    is_marked = mark.startswith("#") or any(other < row and other.cells[0][:1] == mark[:1] for other in comments)
    fits = len(row.cells) == shape.length or (
        len(row.cells) >= shape.width > 1 and not any(row.cells[shape.length :]) and row is comments[-1]
    )
    return row._replace(cells=[bare if bare and is_marked else mark, *rest]) if fits else None


def _aligned(row: Row, run: Row) -> Row | None:
    """Names with blanks in them, over columns that only blanks separate."""
    line = row.line
    if row.is_comment and (mark := _COMMENT_MARK.match(line.lstrip())):
        line = line.replace(mark[1], " " * len(mark[1]), 1)
    for names in _cuts(line, run.line, row.is_comment):
        if len(names) == len(run.cells) > 1 and all(_is_whole(name) for name in names):
            return row._replace(cells=names)
    return None


def _cuts(line: str, run: str, is_comment: bool) -> Iterator[list[str]]:
    """Ways to cut a line into names, the surest first."""
    parts = _GAP.split(line.strip())
    yield parts
    if len(parts) > 1 or not is_comment:  # a sentence may line up with the numbers by chance
        words, cells = ([match.span() for match in re.finditer(r"\S+", text)] for text in (line, run))
        for side, inner in enumerate((cells[1:], cells[:-1])):  # flush left, or flush right
            places = [span[side] for span in inner]
            if set(places) <= {span[side] for span in words}:
                yield [line[a:b].strip() for a, b in zip([0, *places], [*places, None], strict=True)]
    if len(re.findall(r" [(\[]", line)) >= 1 + (len(parts) == 1) and max(map(len, line.split())) < 200:
        for breaks in _BREAKS:
            yield [name for part in parts for name in breaks.sub("\\1\n", part).split("\n")]


def _is_whole(name: str) -> bool:
    return bool(name) and name[0] not in "(@" and name.count("(") == name.count(")") and not _GAP.search(name)
