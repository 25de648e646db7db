import contextlib
import csv
import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import leja_adapters as la
from leja_adapters._inputs import read_distribution

LAWS = read_distribution({"R": stats.uniform(900, 200), "C µF": stats.uniform(1, 1)})
CLEAN = "run,R,C µF,fc\n1,1000.5,1.25,-0.125\n2,950,1.5,1234.5\n"


def model(x):
    return 1e6 / (x[:, 0] * x[:, 1])


@pytest.fixture
def table(tmp_path):
    return tmp_path / "table.csv"


@pytest.fixture
def study():
    return la.LejaStudy(LAWS)


def results(points, pattern="%.17g", **more):
    columns = {name: [pattern % x for x in points[:, j]] for j, name in enumerate(LAWS.names)}
    return pd.DataFrame({**more, **columns, "fc": model(points)})


GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    **{e: CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "mac_roman")},
    "cp1252": GERMAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": GERMAN.replace(";", "\t"),
    "spaces": '# run  R "C µF" fc\n 1 1000.5\t1.25 -1.25D-01\n 2 950 1.5 1234.5 \n',
    "title": "sep=;\nResults of run 3, for R\nrun;17\n;;;\n" + GERMAN.replace("\n", ";;\n\n"),
    "case": CLEAN.replace("run,R,C µF", " RUN , r ,c_μf"),
    "extra": ",id,note,R,C µF,fc,day\n0,7,ok,1000.5,1.25,-12.5%,2024-01-02\n1,8,,950,1.5,1234.5,x",
    "thousands": 'R,C µF,fc\n"1,000.50",1.25,(0.125)\n950,1.5,"1,234.50"',
    "swiss": "R;C µF;fc\n1.000,5;1,250;\u22120,125\n950;1,5;1'234.5",
    "quoted commas": 'R,C µF,fc\n"1000,5","1,250","-0,125"\n950,"1,5","1 234,5"',
    "units": CLEAN.replace("fc\n", "fc\n-,ohm,µF,1/s\n").replace("-0.125", "0.125-"),
    "joined": CLEAN.replace("\n2", "\n\ufeffrun,R,C µF,fc\n# second job\n2"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_alike_however_it_was_saved(table, form):
    table.write_bytes(SAVED[form] if isinstance(SAVED[form], bytes) else SAVED[form].encode())
    x, y = la.read_runs(table, LAWS)
    assert x.tolist() == [[1000.5, 1.25], [950, 1.5]]
    assert {name: column.tolist() for name, column in y.items()} == {"fc": [-0.125, 1234.5]}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "It is empty"),
        ("1,2,3", "no header with the columns 'run', 'R' and 'C µF'"),
        ("R,C,fc\n1,2,3", "lacks the column 'C µF'"),
        ("R,C µF\n1,2", "no column of results"),
        ("R,C µF,fc,fc\n1,2,3,4", "leaves open which column is 'fc'"),
        (CLEAN.replace("1234.5", "12 Hz"), "row 3 of table.csv, column 'fc' has '12 Hz'"),
        ("R,C µF,fc,gain\n1,2,3,4 dB", "column 'gain' has '4 dB'"),
        (CLEAN.replace("1234.5", "####"), "row 3 of table.csv, column 'fc' has '####'"),
        (CLEAN.replace("950", "#REF!"), "row 3 of table.csv, column 'R' has '#REF!'"),
        (CLEAN.replace("1234.5", "1234,5"), "Row 3 .* has 5 cells.*Decimal commas"),
        (CLEAN.replace("1234.5", '"1,234"'), "decimals or thousands"),
        (GERMAN.replace("1234,5", "1.234"), "decimals or thousands"),
        ("\xd0\xcf\x11\xe0\0\0", "neither a text table"),
        ("PK\3\4", "no readable xlsx"),
    ],
)
def test_what_cannot_be_read_is_named(table, text, words):
    table.write_text(text, encoding="utf-8")
    with pytest.raises(ValueError, match=words):
        la.read_runs(table, LAWS)


def test_a_table_past_the_limits_is_refused(table):
    with open(table, "wb") as file:
        file.truncate(500_000_001)
    with pytest.raises(ValueError, match="limit of 500,000,000"):
        la.read_runs(table, LAWS)
    table.write_text("R,y\n" + "1,2\n" * 1_000_001)
    with pytest.raises(ValueError, match="limit of 1,000,000 rows"):
        la.read_runs(table, LAWS)


@settings(max_examples=200)
@given(
    st.integers(0, len(CLEAN)), st.integers(0, 3), st.text("\0\r\n\t ,;\"'.#-e%(1jR", max_size=4)
)
def test_a_damaged_table_gives_numbers_or_a_message(tmp_path_factory, start, cut, text):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes((CLEAN[:start] + text + CLEAN[start + cut :]).encode())
    try:
        x, y = la.read_runs(path, LAWS)
    except ValueError as error:
        assert "damaged.csv" in str(error)  # noqa: PT017
    else:
        assert np.isfinite(x).all()
        assert {len(column) for column in y.values()} == {len(x)}


@pytest.mark.parametrize("way", ["run", "points", "tell"])
@pytest.mark.parametrize("pattern", ["%.7g", "%.2E", "%.2f"])
def test_rounded_points_are_matched_to_those_asked_for(study, table, way, pattern):
    points = study.write_points(table, 12)
    frame = results(points, pattern, **{"run" if way == "run" else "id": range(1, 13)})[::-1]
    frame.to_csv(table, index=False)
    warns = pytest.warns(la.AccuracyWarning, match="Rounding moved")
    with contextlib.nullcontext() if pattern == "%.7g" else warns:
        if way == "tell":
            frame = pd.read_csv(table)
            study.tell(frame.drop(columns="fc"), frame.fc)
        else:
            assert study.read_results(table).outputs == ("fc",)
    surrogate = study.surrogate()
    assert (study.n_runs, surrogate.output_shape) == (12, ())
    np.testing.assert_allclose(surrogate.values, model(surrogate.nodes), rtol=1e-14)


def test_only_the_run_column_tells_points_apart_that_look_alike(study, table):
    frame = results(study.ask(12), "%.0e", run=range(1, 13))
    frame.drop(columns="run").to_csv(table)
    with pytest.raises(ValueError, match=r"row 2 of table\.csv.*ambiguous"):
        study.read_results(table)
    frame[["run", "fc"]].to_csv(table)
    assert study.read_results(table).taken == 12


@pytest.mark.parametrize(
    ("column", "cell", "words"),
    [
        ("R", "1000", "not that of run 1: input 'R' was asked at 1016"),
        ("run", 2, "not that of run 2"),
        ("run", 0, "run is 0, but the study has asked for 6 runs"),
        ("fc", "oops", "column 'fc' has 'oops'"),
    ],
)
def test_an_edited_row_is_refused_and_nothing_changes(tmp_path, table, column, cell, words):
    study = la.LejaStudy(LAWS, checkpoint=(file := tmp_path / "study"))
    frame = results(study.ask(6), run=range(1, 7)).astype(object)
    frame.loc[0, column] = cell
    frame[::-1].to_csv(table, index=False)
    before = file.read_bytes()
    with pytest.raises(ValueError, match=rf"row 7 of table\.csv.*{words}"):
        study.read_results(table)
    assert (study.n_runs, file.read_bytes()) == (0, before)


def test_blank_rows_wait_error_cells_fail_and_a_table_can_come_again(study, table):
    frame = results(study.ask(8), run=range(1, 9), seconds=3.5)
    partial = frame.astype(object)
    partial.loc[[6, 7], "fc"] = "", "#DIV/0!"
    partial.to_csv(table, index=False)
    receipt = study.read_results(table, outputs=["fc"])
    assert (receipt.taken, receipt.failed, receipt.blank) == (7, 1, 1)
    assert "Columns that were ignored: 'seconds'" in str(receipt)
    assert "'#DIV/0!' in column 'fc', in row 9" in study.failures[0].cause
    frame.to_csv(table, index=False, float_format="%.5g")
    receipt = study.read_results(table)
    assert (receipt.taken, receipt.repeated, study.failures) == (2, 6, ())
    frame.assign(fc=frame.fc + 1).to_csv(table, index=False)
    with pytest.raises(ValueError, match="contradicts"):
        study.read_results(table)


@pytest.mark.parametrize("output", [lambda x: x, lambda x: {"v": x, "u": x[0]}, lambda x: x[0]])
def test_tables_continue_a_study_of_any_outputs(study, table, output):
    before = study.run(lambda x: output(np.sqrt(x * x.prod())), budget=20)
    points = study.write_points(table, 2)
    names = before.output_names or (["y[0]", "y[1]"] if before.output_shape else ["peak"])
    values = pd.DataFrame(before(points).reshape(2, -1), columns=names).iloc[:, ::-1]
    pd.read_csv(table).join(values).to_csv(table)
    assert study.read_results(table).taken == 2
    np.testing.assert_allclose(study.surrogate().mean(), before.mean(), rtol=1e-4)


@pytest.mark.parametrize("name", ["points.csv", "points.tsv", "points.xlsx"])
def test_no_cell_is_a_formula_and_all_come_back(tmp_path, name):
    labels = ["=1+1", "@SUM(A1)", "-2+3", "'=x", 'a,"b";\nc', "-1", "é"]
    study = la.LejaStudy({"=kind": labels, "run": stats.norm(-5, 1)})
    points = study.write_points(path := tmp_path / name, 14, final=True)
    assert set(points[:, 0]) == set(labels)
    if name.endswith("xlsx"):
        book = openpyxl.load_workbook(path)
        assert {cell.data_type for row in book.active for cell in row} == {"s", "n"}
        for row in range(1, 16):
            book.active.cell(row, 4, "y" if row == 1 else book.active.cell(row, 3).value)
        book.create_sheet("notes", 0)["A1"] = "See the other sheet."
        book.save(path)
    else:
        separator = "," if name.endswith("csv") else "\t"
        with open(path, encoding="utf-8-sig", newline="") as file:
            rows = list(csv.reader(file, delimiter=separator))
        assert all(row[1][0] not in "=@+-" or row[1] == "-1" for row in rows)
        with open(path, "w", encoding="utf-8", newline="") as file:
            cells = ([*row, row[2] if k else "y"] for k, row in enumerate(rows))
            csv.writer(file, delimiter=separator).writerows(cells)
    assert study.read_results(path).taken == 14
    assert la.read_runs(path, {"=kind": labels, "run": stats.norm()})[0][:, 0].tolist() == [
        *points[:, 0]
    ]


def test_a_formula_that_was_never_computed_is_no_blank(tmp_path):
    book = openpyxl.Workbook()
    for row in (["R", "C µF", "fc"], [950, 1.5, 2], [960, 1.5, "=A3*2"]):
        book.active.append(row)
    book.save(tmp_path / "runs.xlsx")
    with pytest.raises(ValueError, match=r"row 3 of runs\.xlsx, column 'fc' has '=A3\*2'"):
        la.read_runs(tmp_path / "runs.xlsx", LAWS)


@pytest.mark.parametrize("counter", ["run", "id"])
def test_writing_loses_no_results_no_study_and_no_points(tmp_path, table, counter):
    study = la.LejaStudy(LAWS, checkpoint=(file := tmp_path / "study"))
    points = study.write_points(table, 4)
    results(points, **{counter: range(1, 5)}).to_csv(table, index=False)
    before = pickle.dumps(study)
    for path, words in ((table, "holds? results"), (file, "database"), (table / "x", "write")):
        with pytest.raises((ValueError, OSError), match=words):
            study.write_points(path, 3)
    assert pickle.dumps(study) == before
    np.testing.assert_array_equal(study.write_points(tmp_path / "again.csv", 0), points)
    study.read_results(table)
    assert len(study.write_points(table, 3)) == 3
    assert pd.read_csv(table).run.tolist() == [5, 6, 7]


def test_runs_from_a_table_serve_fit_runs_and_data(study, table):
    results(study.ask(20, final=True)).to_csv(table)
    x, y = la.read_runs(table, LAWS)
    mean = 1e6 * np.log(11 / 9) / 200 * np.log(2)
    assert la.fit_runs(x, y, LAWS, transform="log")["fc"].mean() == pytest.approx(mean, rel=1e-4)
    surrogate = la.fit(model, LAWS, budget=10, vectorized=True, data=(x, y))
    assert surrogate.mean() == pytest.approx(mean, rel=1e-3)


def test_open_writes_back_and_makes_no_file(study, tmp_path):
    with pytest.raises(FileNotFoundError):
        la.LejaStudy.open(tmp_path / "study")
    assert not any(tmp_path.iterdir())
    study.save(file := tmp_path / "study")
    points = la.LejaStudy.open(file).ask(4)
    first, second = la.LejaStudy.open(file), la.LejaStudy.open(file, LAWS)
    first.tell(points[:2], model(points[:2]))
    second.tell(points[2:], model(points[2:]))
    assert la.load(file).n_runs == 4
