"""Look-alikes of simulation tools' files give the runs that were written, and no bookkeeping as an input."""

import itertools

import numpy as np
import pandas as pd
import pytest

from rkhsmetamod.cli.columns import read_study
from rkhsmetamod.io.tables.errors import NoRunsError
from rkhsmetamod.io.tables.table import read_table

RANDOM = np.random.default_rng(0)
A, B = (RANDOM.random((2, 12)) * [[4], [90]] + 1).round(2)
Y = (A**2 + B / 7).round(4)
RUNS = list(zip(RANDOM.permutation(12) + 1, A, B, Y, strict=True))


@pytest.fixture
def read(tmp_path):
    def read(lines, output="y", columns=()):
        (tmp_path / "runs").write_text("\n".join(lines) + "\n", encoding="utf-8")
        table = read_table(tmp_path / "runs")
        study = read_study(table, [output], columns, [], None)
        frame = pd.concat([study.X, study.y], axis=1)
        frame.attrs["notes"] = " ".join(table.notes)
        return frame

    return read


def assert_runs(frame, names=("a", "b", "y")):
    assert list(frame) == list(names)
    np.testing.assert_array_equal(frame.to_numpy(float), np.column_stack([A, B, Y]))


def written(form):
    return [form.format(i=i, a=a, b=b, y=y) for i, a, b, y in RUNS]


def quoted(rows):
    return [",".join(f'"{cell}"' for cell in row) for row in rows]


def behavior_space(header, rows, axes="xy"):
    world = [f"{end}-p{axis}cor" for axis in axes for end in ("min", "max")]
    top = [["BehaviorSpace results (NetLogo 6.4.0)", "Table version 2.0"], ["toy.nlogo"], ["a sweep"]]
    return quoted([*top, ["01/02/2020 03:04:05:678 +0100"], world, [-8, 8] * len(axes), header, *rows])


def as_saved(lines, how):
    """Untouched, or after a visit to a spreadsheet."""
    if how == "padded":
        width = max(line.count(",") for line in lines)
        return [line.replace('"', "") + "," * (width - line.count(",")) for line in lines]
    if how.startswith("wrapped"):
        return ['"' + line.replace('"', '""') + '"' + how.removeprefix("wrapped") for line in lines]
    return lines


@pytest.mark.parametrize("how", ["untouched", "padded", "wrapped", "wrapped;;"])
@pytest.mark.parametrize("axes", ["xy", "xyz"])
@pytest.mark.parametrize("count", range(10))
def test_behavior_space_at_any_width(read, count, axes, how):
    settings = [f"p-{k}" for k in range(count)]
    values = np.random.default_rng(count).integers(0, 9, (12, count)) / 2
    rows = [[i, *row, 50 + i % 3, y] for (i, *_, y), row in zip(RUNS, values, strict=True)]
    lines = as_saved(behavior_space(["[run number]", *settings, "[step]", "y"], rows, axes), how)
    if not count:
        with pytest.raises(ValueError, match="no column is left"):
            read(lines)
        return
    frame = read(lines)
    assert (list(frame), frame.index[0]) == ([*settings, "y"], 8)
    np.testing.assert_array_equal(frame, np.column_stack([values, Y]))


def test_reporters_are_results_unless_nothing_else_varies(read):
    rows = [[i, a, b, 9, a * b, y, a] for i, a, b, y in RUNS]
    lines = behavior_space(["[run number]", "a", "b", "[step]", "count wolves", "y", "a"], rows)
    assert_runs(frame := read(lines))
    assert "other results of the runs: count wolves" in frame.attrs["notes"]
    assert list(read(lines, columns=["a,count wolves,[step]"])) == ["a", "count wolves", "[step]", "y"]
    assert_runs(read(behavior_space(["[run number]", "[step]", "a", "b", "y"], [[i, 9, *run] for i, *run in RUNS])))


def test_a_row_for_each_step(read):
    rows = [[i, a, step, y * step] for i, a, _, y in RUNS for step in range(3)]
    frame = read(behavior_space(["[run number]", "a", "[step]", "y"], rows))
    assert (list(frame), len(frame)) == (["a", "[step]", "y"], 36)
    assert "A run has several rows" in frame.attrs["notes"]


@pytest.mark.parametrize("count", [1, 3, 2500])
def test_the_spreadsheet_output_is_refused(read, count):
    rows = [[name, *range(count)] for name in ("a", "[total steps]", "[final]")]
    with pytest.raises(ValueError, match=r"spreadsheet output.*table output"):
        read(behavior_space(["[run number]", *range(1, count + 1)], rows))


def test_an_experiment_without_runs(read):
    with pytest.raises(NoRunsError):
        read(behavior_space(["[run number]", "a", "[step]", "y"], []))


PLAIN = written("{a},{b},{y}")
ALIGNED = written("{a:<12}{b:<12}{y}")
LOG = "Message, Warnings, Errors, Hours, Minutes, Seconds"
FORMS = {
    "settings as a table": ["Solver report", "tolerance,steps,threads", "0.001,200,4", "a,b,y", *PLAIN],
    "narrower settings": ["tolerance,steps", "0.001,200", "", "a,b,y", *PLAIN],
    "whole rows in quotes": [f'"{line}"' for line in ["a,b,y", *PLAIN]],
    "whole rows, semicolons": [f'"{line}"'.replace(",", ";").replace(".", ",") for line in ["a,b,y", *PLAIN]],
    "#": ["#,a,b,y", *written("{i},{a},{b},{y}")],
    "#, semicolons": ["#;a;b;y", *written("{i};{a};{b};{y};")],
    "#, then comments": ["#,a,b,y", "# by me", "# on Monday", *written("{i},{a},{b},{y}")],
    "#, tabs": ["#\ta\tb\ty", *written("{i}\t{a}\t{b}\t{y}")],
    "#, blanks": ["# a b y", *written("{i} {a} {b} {y}")],
    "# as a mark before a tab": ["#\ta\tb\ty", *written("{a}\t{b}\t{y}")],
    "jEPlus, last commas": ["#,Job_ID,a,b,Message,y", *written("{i},J{i},{a},{b},It went well,{y},,")],
    "jEPlus, last commas above": ["#,Job_ID,a,b,Message,y,,", *written("0,J{i},{a},{b},It went well,{y}")],
    "jEPlus, unnamed values": ["#,Job_ID,a,b,y,,", *written("{i},J{i},{a},{b},{y},{i},")],
    "jEPlus, padded": ["#, Job_ID, Reserved, a, b, y", *written("{i}, J{i},  , {a}, {b},     {y}")],
    "jEPlus, combined": [
        f"#,Job_ID, a, b,{LOG},c0: Cost [$],y,c2: Never reported",
        *written("{i},J{i}, {a}, {b},The run ended well, {i}, 0, 00, 00,  {b}1,{a}7,{y}"),
    ],
    "Dakota": ["%eval_id interface      a      b      y ", *written("{i:<8} NO_ID {a:>9} {b:>9} {y:>9} ")],
    "Dakota, no interface": ["%eval_id a b y", *written("{i} {a} {b} {y}")],
    "Dakota, repeated ids": ["%eval_id interface a b y", *written("1 beam {a} {b} {y}")],
    "COMSOL, CSV": ["% Model,toy.mph", '% Date,"Jan 2 2020, 03:04"', "% Table,Table 1", "% a,b,y", *PLAIN],
    "PEST++, joined ensembles": [
        "real_name,a,b,real_name,y",
        *written("{i},{a},{b},{i},{y}")[:-1],
        f"base,{A[-1]},{B[-1]},base,{Y[-1]}",
    ],
    "PEST++, joined sweep": [
        ",a,b,run_id,input_run_id,failed_flag,phi,meas_phi,regul_phi,heads,h1,y",
        *written("{i},{a},{b},{i},{i},0,{b}3,{b}3,0,{b}3,{a}1,{y}"),
    ],
    **{
        f"rule {rule}": ["a,b,y", rule, *PLAIN]
        for rule in ("-,-,-", "--,--,--", "-" * 20, "===,===,===", "\u2500" * 9, "# -----")
    },
    "rules and units": [
        "=====",
        "a           b           y",
        "[m]  [s]  [kg]",
        "----------- ---- -",
        *ALIGNED,
        "=====",
    ],
    "commented rule": ["# a b y", "# [m] [s] [kg]", "# ---------", *ALIGNED],
    "psql": [" a | b | y", "---+---+---", *written(" {a} | {b} | {y}"), "(12 rows)"],
    "grid": [line for row in ["a,b,y", *PLAIN] for line in ("+---+---+---+", f"| {row.replace(',', ' | ')} |")],
    "Markdown, centred": ["|a|b|y|", "|:-:|--:|:--|", *written("|{a}|{b}|{y}|")],
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_runs(read, form):
    assert_runs(read(FORMS[form]))


def test_a_failed_run_is_neither_a_header_nor_a_rule(read):
    frame = read(["a,b,y", PLAIN[0], "---,---,---", *PLAIN[1:]])
    assert frame.index[frame["y"].isna()].tolist() == [3]
    with pytest.raises(ValueError, match="'failed' in row 3"):
        read(["a,b,y", PLAIN[0], "failed,timeout,error", *PLAIN[1:]])


def test_quoted_cells_of_one_column_stay_whole(tmp_path):
    (tmp_path / "t").write_text('"T, K"\n"1,5"\n"2,25"\n')
    assert read_table(tmp_path / "t").frame(["T, K"])["T, K"].tolist() == [1.5, 2.25]


def test_a_failed_job_has_no_results(read):
    lines = ["#,Job_ID,a,b,Message,z,y", *written("{i},J{i},{a},{b},Completed,1,{y}")]
    frame = read([*lines, "13,J13,1.5,2.5,Terminated by a fatal error"], columns=["a,b"])
    assert_runs(frame[:-1])
    np.testing.assert_array_equal(frame.iloc[-1], [1.5, 2.5, np.nan])
    with pytest.raises(ValueError, match="row 14 has 6 cells"):
        read([*lines, "13,J13,1.5,2.5,Completed,7"])


def test_names_that_may_be_shifted_are_refused(read):
    with pytest.raises(ValueError, match="column 4 has no name"):
        read(["a,b,y,", *written("{i},{a},{b},{y}")])
    with pytest.raises(ValueError, match="row 2 has 6 cells"):
        read(["#,a,Message,b,y", *written("{i},{a},Done, at last,{b},{y}")])


def test_several_interfaces_are_an_input(read):
    lines = ["%eval_id interface a y", *(f"{i} {'fine' if i % 2 else 'coarse'} {a} {y}" for i, a, _, y in RUNS)]
    assert list(read(lines)) == ["interface", "a", "y"]


COMSOL = ["% Model:              toy.mph", "% Nodes:              12", "% Length unit:        m"]


@pytest.mark.parametrize(
    "names",
    [
        ("L (m)", "T0 (K)", "Total heat flux (W/m^2)"),
        ("r", "z", "T (K) @ t=0"),
        ("L", "ht.q (W/(m^2*K)) @ t=1, k=2", "ht.T (K) @ t=1, k=2"),
        ("Thickness of the plate (mm)", "Temperature at the inlet (K)", "Stress (MPa), Point: (0, 1)"),
    ],
)
def test_comsol_text(read, names):
    header = "".join(f"{name:<24} " for name in (f"% {names[0]}", *names[1:]))
    assert_runs(read([*COMSOL, header, *written("{a:<25}{b:<25}{y}")], names[2]), names)


@pytest.mark.parametrize("side", "<>")
def test_aligned_names_with_blanks(read, side):
    names = "flow rate", "wall load", "net yield"
    header = " ".join(names)
    assert_runs(read([header, "-" * 29, *written(" ".join(f"{{{v}:{side}9}}" for v in "aby"))], names[2]), names)


def test_names_that_run_together_are_not_guessed(read):
    header = f"{'% L (m)':<25}Temperature (K), probe at the inletTemperature (K), probe at the outlet"
    frame = read([*COMSOL, header, *written("{a:<25}{b:<25}{y}")], "x3")
    assert_runs(frame, ["x1", "x2", "x3"])
    assert "row 4 holds their names" in frame.attrs["notes"]


@pytest.mark.parametrize("remark", ["# Plain beam results (2020)", "# Length unit: m", "# made by me on Monday"])
def test_a_remark_is_no_header(read, remark):
    assert_runs(read([remark, *ALIGNED], "x3"), ["x1", "x2", "x3"])


def test_a_quantity_that_counts_is_an_input(read):
    lines = ["% Model,toy.mph", "% Time (s),b,y", *(f"{t},{b},{y}" for t, (*_, b, y) in enumerate(RUNS))]
    assert list(read(lines)) == ["Time (s)", "b", "y"]


ANSYS = ["# ", "# ,P1 - width [mm],P2 - load [N],P5 - sag [mm]", "# ", "# The names follow.", "Name,P1,P2,P5"]


@pytest.mark.parametrize("name", ["DP {i}", "{i}", "DP 0"])
def test_ansys_design_points(read, name):
    frame = read([*ANSYS, *written(name + ",{a},{b},{y}")], "P5")
    assert_runs(frame, ["P1", "P2", "P5"])
    assert "P2 - load [N]" in frame.attrs["notes"]


def test_an_ansys_log_of_several_sessions(read):
    runs = written("DP {i},{a},{b},{y}")
    frame = read([*ANSYS, *runs[:5], "# A change invalidated design point results.", *ANSYS, *runs[5:]], "P5")
    assert_runs(frame, ["P1", "P2", "P5"])
    assert "Row 11 says that the model changed" in frame.attrs["notes"]
    for header in "Name,P1,P3,P5", "Name,P1,P5":
        with pytest.raises(ValueError, match="row 11 begins another table"):
            read([*ANSYS, *runs[:5], header, *runs[5:]], "P5")


def test_pest_files(read):
    header = "run_id,input_run_id,failed_flag,phi,meas_phi,regul_phi,h1,y"
    notes = read([header, *written("{i},{i},0,{b},{b},0,{a},{y}"), "13,13,1,,,,-1e+100,-1e+100"]).attrs["notes"]
    assert all(part in notes for part in ("holds only results", "marks row 14 as failed"))
    with pytest.raises(ValueError, match=r"both named 'real_name', but differ in row 3.*same order"):
        read(["real_name,a,real_name,y", *(f"{i},1.5,{j},2.5" for i, j in zip("012", "021", strict=True))])


@pytest.mark.parametrize(("name", "place"), list(itertools.product(["[run number]", "Job_ID", "random-seed"], [0, 2])))
def test_run_numbers_in_any_order_and_place(read, name, place):
    names, cells = ["a", "b", "y"], ["{a}", "{b}", "{y}"]
    names.insert(place, name)
    cells.insert(place, "{i}")
    assert_runs(read([",".join(names), *written(",".join(cells))]))
