"""Files as people save them give the clean file's table, or an error that says where the trouble is."""

import io
import time
from random import Random

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from stress.mutations import spoil_member

from rkhsmetamod.io.tables import text
from rkhsmetamod.io.tables.rows import MAX_COLUMNS
from rkhsmetamod.io.tables.table import read_table

CLEAN = pd.DataFrame(
    {
        "load": [4.25, 1e-3, -2.5, 1200.5, 7.0, 0.125, 3.5, 9.75, 2.0, 6.5],
        "steel": ["mild", "trempé"] * 5,
        "passes": [3.0, 1, 2, 2, 1, 3, 1, 2, 3, 3],
        "y": np.arange(10) ** 2 / 8 + 0.5,
    }
)
CSV = CLEAN.to_csv(index=False, lineterminator="\n")
HEAD, BODY = CSV.split("\n", 1)
SPACED = CSV.replace(",", "   ")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "runs.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        table = read_table(path, **options)
        frame = table.frame(table.likely_inputs(list(table.columns)))
        frame.attrs["notes"] = " ".join(table.notes)
        return frame

    return read


def assert_same(frame, expected=CLEAN):
    assert {name: column.tolist() for name, column in frame.items()} == expected.to_dict("list")


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


ROWS = [list(CLEAN), *CLEAN.to_numpy().tolist()]
R_TABLE = '"load" "steel" "passes" "y"\n' + "".join(
    f'"{i}" {a} "{b}" {c} {d}\n' for i, (a, b, c, d) in enumerate(ROWS[1:], 1)
)
FORMS = {
    "clean": CSV,
    **{encoding: CSV.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "old Mac": CSV.replace("\n", "\r"),
    "decomposed accents": CSV.replace("é", "e\u0301", 2),
    "tabs": CSV.replace(",", "\t"),
    "aligning tabs": CSV.replace(",", "\t").replace("mild\t", "mild\t\t"),
    "spaces": SPACED,
    "spaces, decimal commas": SPACED.replace(".", ","),
    "spaces, long title": "Results of the run of\n" + SPACED,
    "NumPy's header": "# made today\n# " + SPACED,
    "NumPy's header, commas": "# " + CSV,
    "COMSOL's header": "% Model: beam\n% " + SPACED,
    "semicolons": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": CLEAN.to_csv(index=False, decimal=","),
    "thousands": CLEAN.to_csv(index=False, sep=";", decimal=",").replace("1200,5", "1.200,5"),
    "Excel's separator": "sep=;\n" + CSV.replace(",", ";"),
    "titles": 'Weld trials,,,\n,,,\nRuns,10,,\nBy,"Plant 2, night shift",,\n' + CSV,
    "groups above names": "inputs,,,outputs\n" + CSV,
    "units": f"{HEAD}\nkN,-,-,mm\n{BODY}",
    "one unit": f"{HEAD}\n-,,-,$\n{BODY}",
    "comments": f'# a 3" plate, "rolled\n{HEAD}\n# first batch\n#1.0,mild,2,3\n{BODY}# end',
    "totals and remarks": CSV + "Mean,,2.1,4.06\nChecked on Monday\n",
    "joined files": CSV.replace("\n7.0,", f"\n{HEAD}\n7.0,"),
    "empty rows and columns": "".join(f",{line.replace(',', ',,', 1)},\n,,,,,,\n\n" for line in CSV.splitlines()),
    "stray spaces": CSV.replace(",", " ,\u00a0"),
    "write.csv": CLEAN.set_axis(range(1, 11)).to_csv(quoting=2),
    "write.table": R_TABLE,
    "run numbers": CLEAN.rename_axis("k").to_csv(),
    "shuffled run numbers": CLEAN.assign(**{"Run ID": np.arange(10) * 7 % 10}).to_csv(index=False),
    "run names": CLEAN.assign(folder=[f"out_{i}" for i in range(10)]).to_csv(index=False),
    "Fortran": CSV.replace("0.001", "1.0D-3").replace("4.25", "0.425d+01"),
    "typography": CSV.replace("-2.5", "\u22122.5").replace("4.25", "\uff14.25"),
    "Markdown": "".join(f"| {line.replace(',', ' | ')} |\n" for line in [HEAD, "---,---,---,---", *BODY.split()]),
    "workbook": workbook(notes=[["Read me"]], runs=[[], [None, "Trials"], *([None, *row] for row in ROWS)]),
    "workbook, remark": workbook(runs=[*ROWS[:3], [*ROWS[3], None, "check"], *ROWS[4:]]),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_table(form, read):
    assert_same(read(FORMS[form]))


@pytest.mark.parametrize(
    ("form", "note"),
    [
        ("cp1252", "read as cp1252"),
        ("comments", "row 4"),
        ("totals and remarks", "rows 12 (Mean"),
        ("run numbers", "k only identifies"),
    ],
)
def test_choices_are_noted(form, note, read):
    assert note in read(FORMS[form]).attrs["notes"]
    assert read(CSV).attrs["notes"] == ""


@pytest.mark.parametrize(("encoding", "word"), [("cp1251", "закалённая сталь"), ("cp932", "焼き入れ鋼の試験片")])
def test_other_code_pages(encoding, word, read):
    for options in {}, {"encoding": encoding}:
        assert read(CSV.replace("trempé", word).encode(encoding), **options)["steel"].iloc[1] == word


@pytest.mark.parametrize("missing", ["", "NA", "n/a", "NaN", "-nan(ind)", "#N/A", "#DIV/0!", "-", "NULL", "******"])
def test_missing_numbers(missing, read):
    frame = read(CSV.replace("4.25", missing).replace("-2.5", missing))
    assert frame.index[frame["load"].isna()].tolist() == [2, 4]


def test_labels_that_look_like_something_else(read):
    for first, second in ("None", "Na"), ("-", "+"), ("304L", "316Ti"), ("grade 1", "grade 2"):
        content = CSV.replace(",", "\t").replace("mild", first).replace("trempé", second)
        assert read(content)["steel"].tolist() == [first, second] * 5


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1.5 2\n3 4\n", {"x1": [1.5, 3], "x2": [2, 4]}),
        ("0,1,2\n.5,.25,7\n", {"0": [0.5], "1": [0.25], "2": [7]}),
        ("a,b,100\n1,2,3\n", {"a": [1], "b": [2], "100": [3]}),
        ("my x\n1,5\n2,25\n", {"my x": [1.5, 2.25]}),
        ("T, K;P, bar\n1,5;2,5\n3,5;4,5\n", {"T, K": [1.5, 3.5], "P, bar": [2.5, 4.5]}),
        ("% carbon,y\n1,2\n3,4\n", {"% carbon": [1, 3], "y": [2, 4]}),
        ("a b\n0.1234-101 1\n", {"a": [0.1234e-101], "b": [1]}),
        ("a,b\n5 kg,TRUE\n6.5kg,false\n", {"a": [5, 6.5], "b": [1, 0]}),
        ('a,"two\nlines"\n1,2\n', {"a": [1], "two lines": [2]}),
        ("a,b\nu,v\nu,w\n", {"a": ["u", "u"], "b": ["v", "w"]}),
        ("a;b\n1.250;0,5\n2.500;1\n", {"a": [1250, 2500], "b": [0.5, 1]}),
        ("a;b\n1,250;0,5\n2,500;1\n", {"a": [1.25, 2.5], "b": [0.5, 1]}),
    ],
)
def test_small_cases(content, expected, read):
    assert_same(read(content), pd.DataFrame(expected))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows of data"),
        (bytes(range(256)) * 9, "neither text nor a workbook"),
        (CSV.replace("9.75", "9.7S"), "column load .* '9.7S' in row 9"),
        (CSV.replace("9.75", '"9,75"'), "'9,75' in row 9.*decimal mark"),
        (CSV.replace("9.75", '"9,750"'), "'9,750' in row 9, which could be a fraction or thousands"),
        (CSV.replace("9.75", "9,75"), "row 9 has 5 cells"),
        (CSV.replace("9.75,", "9.75"), "row 9 has 3 cells"),
        (CSV.replace("9.75", "9_75"), "'9_75' in row 9"),
        (CSV.replace(",mild", ',"mild', 2), "row 2 opens a quote"),
        (CSV.replace("passes", "load"), "columns 1 and 3 are both named"),
        (CSV.replace("passes", ""), "column 3 has no name"),
        (CSV.encode().replace("é".encode(), b"\xe9", 1), "row 3 is not valid UTF-8"),
        ("a;b\n1.250;3\n2.500;4\n", "'1.250' in row 2.*--decimal"),
        (workbook(one=ROWS, two=ROWS), "several sheets hold tables: one, two"),
        (workbook(one=ROWS)[:-40], "damaged"),
        (workbook(one=[*ROWS, ["1,2x", "mild", 1, 2]]), "'1,2x' in row 12"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_errors_name_the_place(content, message, read):
    with pytest.raises(ValueError, match=rf"runs\.csv: .*{message}"):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    assert read("a;b\n1.250;3\n2.500;4\n", decimal=",")["a"].tolist() == [1250, 2500]
    assert read("a;b\n1.250;3\n2.500;4\n", decimal=".")["a"].tolist() == [1.25, 2.5]
    assert_same(read(workbook(one=ROWS[:4], two=ROWS), sheet="TWO", decimal=","))


def test_limits_refuse_before_the_work(read, tmp_path):
    with (tmp_path / "big").open("wb") as file:
        file.truncate(text.MAX_BYTES + 1)
    book, far = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(far)
    start = time.process_time()
    with pytest.raises(ValueError, match="larger than the limit"):
        read_table(tmp_path / "big")
    for content in far.getvalue(), "1," * MAX_COLUMNS + "1", ("1," * 999 + "1\n") * 10001:
        with pytest.raises(ValueError, match="the limits are"):
            read(content)
    assert time.process_time() - start < 10


@pytest.mark.parametrize("place", ["A4294967295", "a1000000000", "ZZZZ9999999"])
def test_a_workbook_that_would_abort_its_reader(read, place):
    book, whole = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["B2"] = 1
    book.save(whole)
    far = spoil_member(
        whole.getvalue(), Random(0), lambda xml, _: xml.replace(b'"B2"', f'"{place}"'.encode()), "sheet1"
    )
    with pytest.raises(ValueError, match=r"damaged|the limits are"):
        read(far)


def test_choosing_columns(tmp_path):
    (tmp_path / "t").write_text("T,t,Flow rate,out [1],out [2]\n1,2,3,4,5\n")
    table = read_table(tmp_path / "t")
    assert table.select(["t", " flow  RATE,T", "out [*"]) == ["t", "Flow rate", "T", "out [1]", "out [2]"]
    with pytest.raises(ValueError, match="Did you mean 'Flow rate'"):
        table.select(["flowrate"])


NAMES = st.text("abcXY é_(/)", max_size=6).map(lambda tail: text.tidy(f"v_{tail}"))
QUICK = settings(max_examples=120, deadline=None, derandomize=True, phases=["generate"])


@st.composite
def tables(draw):
    names, n = draw(st.lists(NAMES, min_size=2, max_size=5, unique=True)), draw(st.integers(2, 7))
    numbers = st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=n, max_size=n)
    labels = st.lists(st.sampled_from(["oak", "red pine", "a,b", "x;y", 'the "best"']), min_size=n, max_size=n)
    return pd.DataFrame({name: draw(labels | numbers if a else numbers) for a, name in enumerate(names)})


@QUICK
@given(
    tables(),
    st.sampled_from(",;\t "),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["", "Results\n\n", "# one\n# two\n"]),
    st.booleans(),
)
def test_what_pandas_writes_is_read_exactly(read, table, separator, mark, encoding, title, index):
    content = title + table.to_csv(sep=separator, decimal=mark, index=index and separator != " ", float_format="%.17e")
    assert_same(read(content.encode(encoding)), table)


@QUICK
@given(st.integers(1, 10), st.sampled_from([0, 2, 3]), st.text("0123456789.,-+ eOlx'", min_size=1, max_size=5))
def test_one_typed_cell_changes_no_other(read, row, column, cell):
    rows = [[str(value) for value in values] for values in ROWS]
    rows[row][column] = cell
    try:
        frame = read("\n".join(map(";".join, rows)))
    except ValueError as error:
        message = str(error)
    else:
        expected = CLEAN.copy()
        expected.iloc[row - 1, column] = float(frame.iloc[row - 1, column])
        pd.testing.assert_frame_equal(frame.astype({"steel": str}).reset_index(drop=True), expected)
        return
    assert f"column {CLEAN.columns[column]}" in message
    assert f"row {row + 1}" in message


@settings(QUICK, max_examples=400)
@given(st.text('12.,; \t\n\n"#a-%|', max_size=40).map(str.encode) | st.binary(max_size=30))
def test_any_bytes_give_a_table_or_a_message(read, content):
    try:
        outcome = len(read(content)) > 0
    except ValueError as error:
        outcome = "runs.csv: " in str(error)
    assert outcome
