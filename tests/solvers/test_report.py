import base64
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import stats

import leja_adapters as la
from leja_adapters.__main__ import main

TEXT = "<script>x</script> $a^$ & 漢"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.plots = set(), "", []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.text += " " if tag in ("td", "th") else ""
        for name, value in attributes:
            if name in ("src", "href"):
                kind, _, data = value.partition(",")
                assert kind == "data:image/svg+xml;base64"
                self.plots.append(
                    "".join(ElementTree.fromstring(base64.b64decode(data)).itertext())
                )

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def page_of(tmp_path):
    def write(result):
        result.report(tmp_path / "page.html")
        return Page(tmp_path / "page.html")

    return write


def test_each_name_has_its_section_and_all_text_stays_text(page_of):
    def model(x):
        if x[0] == 2:
            raise RuntimeError(TEXT)
        return {TEXT: 3 * x[0], "curve": np.arange(9) * (x[1] == TEXT), "flat": 1.0}

    with pytest.warns(la.FailedRunWarning, match="model runs failed"):
        surrogate = la.fit(model, {TEXT: stats.uniform(0, 2), "kind": [TEXT, "b"]}, budget=30)
    page = page_of(surrogate)
    assert ("script" in page.tags, page.text.count(" failed")) == (False, 1)
    for words in (
        "Read these results with the doubts",
        f"{TEXT} continuous, from 0 to 2 0.1 1 1.9",
        f"kind {TEXT} (50%), b (50%)",
        f"Output {TEXT}",
        " 3 1.732 0.3 3 5.7 ",
        "curve[8], which varies most",
        "It is constant",
        f"RuntimeError: {TEXT}",
        f"leja_adapters {la.__version__}",
    ):
        assert words in page.text
    assert (len(page.plots), "not drawn" in page.text) == (12, False)
    assert TEXT in page.plots[1]


def test_a_regression_is_validated_by_a_second_fit_and_its_doubts_are_quoted(page_of, expecting):
    x = stats.uniform().rvs((25, 2), random_state=0)
    with expecting("large_error"):
        surrogate = la.fit_runs(x, 2 + np.sin(40 * x[:, 0]), [stats.uniform()] * 2, transform="log")
    page = page_of(surrogate)
    assert surrogate.doubts[0].text in page.text
    assert "5 runs" in page.plots[3]


def test_an_event_has_its_page_from_the_command(tmp_path):
    inputs, file = {TEXT: stats.norm(), "b": stats.norm()}, str(tmp_path / "study")
    result = la.estimate_probability(np.sum, inputs, above=4, budget=60, checkpoint=file)
    assert main(["report", file, "-o", str(tmp_path / "page.html")]) == 0
    page = Page(tmp_path / "page.html")
    assert f"The probability that y > 4 is {result.value:.3g}, or about 1 in 4" in page.text
    assert (len(page.plots), "script" in page.tags) == (2, False)
    with pytest.raises(ValueError, match="stored study"):
        result.report(file)


def test_without_matplotlib_any_surrogate_still_has_its_tables(page_of, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    law = stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]])
    surrogate = la.fit(lambda x: [x[0] + 1j * x[1], x[1]], law, budget=20)
    for subject, words in ((surrogate, "depend on each"), (surrogate.given({0: 1}), "another sur")):
        with pytest.warns(la.LejaWarning, match=r"no plots.*\[comparison\]"):
            page = page_of(subject)
        assert (words in page.text, "Output y[1]" in page.text, page.plots) == (True, True, [])


def test_a_moment_that_does_not_settle_is_not_shown_as_a_number(page_of, expecting):
    with expecting("moments", maybe=["large_error"]):
        surrogate = la.fit(lambda x: np.exp(x[0] ** 2), stats.norm(), budget=20)
    assert "estimated error does not settle does not settle " in page_of(surrogate).text


def test_absent_outputs_go_from_a_table_of_one_batch_to_the_page(page_of, tmp_path):
    study = la.LejaStudy({"a": stats.uniform()}, missing="keep")
    (a,) = study.ask(40, final=True).T.tolist()
    rows = (f"{k},{x},{2 * x if x > 0.3 else '#N/A'},\n" for k, x in enumerate(a, 1))
    (table := tmp_path / "table.csv").write_text("run,peak,width,never\n" + "".join(rows))
    assert study.read_results(table, outputs=["peak", "width", "never"]).failed == 0
    surrogate = study.surrogate()
    assert surrogate.presence[:2] == pytest.approx([1, 0.7], abs=0.05)
    page = page_of(surrogate)
    assert f"{surrogate.presence[1]:.0%} of cases" in page.text
    assert "Too few runs have this output" in page.text
    assert (len(page.plots), "not drawn" in page.text) == (8, False)
