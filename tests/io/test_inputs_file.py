"""Laws declared in a file are those that the same declaration gives in Python."""

import numpy as np
import pytest
from scipy import stats

from rkhsmetamod.io.tables.inputs_file import read_declared


@pytest.fixture
def read(tmp_path):
    def read(content, encoding="utf-8"):
        (tmp_path / "laws").write_bytes(content.encode(encoding))
        return read_declared(tmp_path / "laws", [])

    return read


def moments(law):
    values, weights = law.axis.values(law.measure.nodes), law.measure.weights
    return weights @ values, weights @ (values - weights @ values) ** 2


SALIB = "# inputs\nk 0.001 10 NA logunif\nT 300 5.5 heat norm\nc -1 2 heat\n"
SAME = [
    SALIB,
    SALIB.replace(" ", ","),
    "name;low;high;group;dist\r\n" + SALIB.replace(" ", ";").replace(".", ","),
    SALIB.replace(" ", " \t ").replace("0.001", "1.0D-3").replace("logunif", "logunif # slow"),
    'k = {law = "log-uniform", low = 0.001, high = 10}\nT = {law = "normal", mean = 300, sd = 5.5, group = "heat"}\n'
    '[c]\nlow = -1\nhigh = 2\ngroup = "heat"',
    'names = ["k", "T", "c"]\nbounds = [[0.001, 10], [300, 5.5], [-1, 2]]\ndists = ["logunif", "norm", "unif"]\n'
    'groups = ["k", "heat", "heat"]',
]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("content", SAME)
def test_one_problem_in_each_form(content, encoding, read):
    declared = read(content, encoding)
    expected = stats.loguniform(0.001, 10), stats.norm(300, 5.5), stats.uniform(-1, 3)
    np.testing.assert_allclose([moments(law) for law in declared.laws.values()], [d.stats() for d in expected], 1e-5)
    assert declared.groups == {"T": "heat", "c": "heat"}


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ("[2, 5]", stats.uniform(2, 3)),
        ('{law = "triangular", low = 1, mode = 2, high = 5}', stats.triang(0.25, 1, 4)),
        ('{law = "lognormal", log_mean = 1, log_sd = 0.3}', stats.lognorm(0.3, scale=np.e)),
        ('{law = "truncnormal", low = 0, high = 3, mean = 1, sd = 2}', stats.truncnorm(-0.5, 1, 1, 2)),
        ('{law = "weibull", shape = 2, scale = 3}', stats.weibull_min(2, scale=3)),
        ('{law = "gamma", a = 2, scale = 3}', stats.gamma(2, scale=3)),
        ('{law = "discrete", values = [1, 0], weights = [3, 7]}', stats.bernoulli(0.3)),
    ],
)
def test_toml_laws(entry, expected, read):
    np.testing.assert_allclose(moments(read(f"[inputs]\nx = {entry}").laws["x"]), expected.stats(), 1e-4)


def test_names_follow_the_table(read):
    declared = read('LOAD = [0, 1]\nsteel = "categorical"').for_columns(["Steel", "load", "y"])
    assert list(declared.laws) == ["load", "Steel"]
    assert (declared.laws["load"].name, declared.laws["Steel"]) == ("load", "categorical")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "declares no input"),
        ("a 0 1\nb 3 2\n", "row 2: the range of b"),
        ("a 0 1\nb 0 l\n", "row 2: expected"),
        ("a O l\nb 0 1\n", "row 1: expected"),
        ("a 0 1\na 0 2\n", "a is declared twice"),
        ("a 0 1 norm\n", "Write 'NA norm'"),
        ("a 0 1 NA gauss\n", "not a valid SALib law"),
        ("a;0;1,500\n", "fraction or thousands"),
        ("a = [0, 1", "not valid TOML"),
        ("a = 3", "the law of a must be"),
        ('a = {law = "normal", mean = 1, std = 2}', "takes mean, sd; got mean, std"),
        ('a = {law = "normal", mean = 1, sd = -2}', "of a.*invalid parameters"),
        ('a = {law = "describe"}', "not one of uniform"),
        ('a = {law = "discrete", values = [1, 1]}', "distinct numbers"),
        ('a = {law = "binom", n = 9223372036854775808, p = 0.3}', "at most 1,000,000,000"),
        ("\n" * 10**5, "declares no input"),
        ("names = 1\nbounds = 2", "must be lists"),
    ],
    ids=lambda value: value[:40].strip(),
)
def test_errors(content, message, read):
    with pytest.raises(ValueError, match=f"laws: .*{message}"):
        read(content)
