"""The HTML report says what the analysis found, stands alone, and shows every name as text."""

import re
from base64 import b64decode
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from rkhsmetamod import analyze
from rkhsmetamod.report.findings import findings
from rkhsmetamod.report.page import html_report
from rkhsmetamod.report.phrases import percent

TAG, MATH, LEVEL = '<b class="x">a</b>', r"$\b^$ 温度", "<i>&amp;"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def results():
    """With u and v uniform on [-1, 1], u + 3 u v + (level) / 2 has variances 1/3, 1 and 1/16."""
    u, v, idle = np.random.RandomState(0).uniform(-1, 1, (3, 50))
    X = pd.DataFrame({TAG: u, MATH: v, "kind": [LEVEL, "plain"] * 25, "idle": idle})
    y = pd.DataFrame({"<u>y": u + 3 * u * v + (X["kind"] == LEVEL) / 2, "flat": 2.0})
    with pytest.warns(UserWarning, match="constant"):
        return list(analyze(X, y, dict.fromkeys([TAG, MATH, "idle"], (-1, 1)), "kriging").values())


def test_findings(results):
    text = " ".join(findings(results[0]))
    assert f"depends most on {TAG}, which causes 24% of its variance alone and 96% with" in text
    assert f"The largest is {TAG}:{MATH} (72%)" in text
    assert "idle affects less than 1%" in text
    assert "poorly" in findings(replace(results[0], q2=0.5))[-1]
    assert "do not show which inputs matter" in findings(replace(results[0], q2=-0.1))[-1]
    assert [percent(share) for share in (0.0004, 0.004, 0.996, 1)] == ["under 0.1%", "0.4%", "99.6%", "over 99.9%"]


def test_the_page_stands_alone_and_keeps_names_as_text(results):
    page = Page(html_report(results, "<s>.csv", ["<em>note"]))
    assert not page.tags & {"b", "i", "u", "s", "em", "script", "link"}
    for shown in TAG, MATH, LEVEL, "<s>.csv", "<em>note", "flat is constant", "uniform on [-1, 1]", "0.716":
        assert shown in page.text
    assert all(link.startswith(("data:image/svg+xml;base64,", "#")) for link in page.links)
    plots = [ElementTree.fromstring(b64decode(link.split(",")[1])) for link in page.links if link[0] != "#"]
    assert len(plots) == 6
    labels = {text for plot in plots for text in plot.itertext()}
    assert {TAG, MATH, LEVEL} <= labels
    assert not re.search(r"\bnan\b", page.text)
