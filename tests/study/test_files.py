import hashlib
import json
import pickle
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import chaospy
import numpy as np
import openturns as ot
import pytest
from scipy import stats

import leja_adapters as la
from leja_adapters import _storage

FORMAT_1 = Path(__file__).parent / "format1"


@pytest.fixture
def saved(model, inputs, path):
    study = la.LejaStudy(inputs)
    study.run(model, budget=20)
    study.save(path)
    return path


def execute(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        return database.execute(statement).fetchall()


@pytest.mark.parametrize(
    "make_law",
    [
        lambda: [stats.lognorm(1), stats.binom(3, 0.4), 2.5],
        lambda: chaospy.J(chaospy.Triangle(0, 1, 3), chaospy.Gamma(2)),
        lambda: ot.JointDistribution([ot.Gumbel(), ot.Student(5)]),
        lambda: stats.multivariate_normal([1, 2], [[1, 0.5], [0.5, 2]]),
    ],
)
def test_round_trip_without_the_distribution(make_law, path, assert_same, expecting):
    def model(x):
        calls.append(x)
        if len(calls) == 7:
            raise ValueError("<b>\0 ünïcode \udc80")
        return np.arctan(x.sum() / 4) * np.array([[1, 1j], [x[0], 2]])

    calls, study = [], la.LejaStudy(make_law())
    with expecting("failures", "tolerance"):
        surrogate = study.run(model, budget=25, rtol=1e-9)
    for item in (surrogate, study):
        item.save(path)
        for loaded in (la.load(path), la.load(str(path), make_law())):
            assert_same(loaded, surrogate)
            assert (loaded.failures, repr(loaded)) == (surrogate.failures, repr(surrogate))
            np.testing.assert_array_equal(loaded.sample(5, rng=1), surrogate.sample(5, rng=1))
            np.testing.assert_array_equal(loaded(calls[:5]), surrogate(calls[:5]))
    with expecting("failures"):
        assert_same(la.LejaStudy.load(path).run(model, budget=45), study.run(model, budget=45))


def test_a_copula_is_asked_for_and_checked(path, assert_same):
    def law(theta):
        return ot.JointDistribution([ot.Normal(), ot.Uniform()], ot.ClaytonCopula(theta))

    surrogate = la.fit(np.sum, law(2), budget=15, checkpoint=path)
    with pytest.raises(ValueError, match="distribution"):
        la.load(path)
    with pytest.raises(ValueError, match="distribution"):
        la.load(path, law(3))
    assert_same(la.load(path, law(2)), surrogate)
    resumed = la.fit(np.sum, law(2), budget=25, checkpoint=path)
    assert_same(resumed, la.fit(np.sum, law(2), budget=25))


def test_pending_points_survive_a_save(model, inputs, path):
    study = la.LejaStudy(inputs)
    points = study.ask(9)
    study.tell(points[5:], model(points[5:]))
    study.save(path)
    loaded = la.LejaStudy.load(path, inputs)
    np.testing.assert_array_equal(loaded.pending, points[:5])
    np.testing.assert_array_equal(loaded.ask(4), study.ask(4))
    assert la.LejaStudy.load(path).pending.shape == (5, 3)


def test_a_loaded_study_keeps_nodes_that_this_release_would_not_choose(path):
    study = la.LejaStudy(stats.uniform(-1, 2), strategy="surplus")
    study.ask(4)
    study.save(path)
    records, _ = _storage.read(path)
    for name in ("standard", "physical"):
        records[2].arrays[name] *= 0.9
    _storage.write(path, records)
    loaded = la.LejaStudy.load(path)
    points = loaded.pending
    np.testing.assert_array_equal(points, 0.9 * study.pending)
    loaded.tell(points, points[:, 0] ** 2)
    np.testing.assert_array_equal(loaded.surrogate().nodes, points)
    assert loaded.surrogate().mean() == pytest.approx(1 / 3)


def test_every_truncation_is_reported(saved):
    content = saved.read_bytes()
    for size in [0, 10, 99, 100, *range(4096, len(content), 2048), len(content) - 1]:
        saved.write_bytes(content[:size])
        with pytest.raises(ValueError, match="truncated or damaged"):
            la.load(saved)


def test_a_changed_byte_is_reported_or_harmless(saved):
    content, (original, head) = saved.read_bytes(), _storage.read(saved)
    rng, reported = np.random.default_rng(0), 0
    for position in [*range(120), *rng.integers(len(content), size=300)]:
        changed = bytearray(content)
        changed[position] ^= 1 << rng.integers(8)
        saved.write_bytes(changed)
        try:
            records, found = _storage.read(saved)
        except ValueError:
            reported += 1
        else:
            assert (found, [r.data for r in records]) == (head, [r.data for r in original])
    assert reported > 50


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("PRAGMA user_version = 4", "format version 4, newer.*Upgrade"),
        ("PRAGMA application_id = 7", "not a leja_adapters file"),
        ("DELETE FROM records WHERE id = 3", "rows are missing"),
        ("UPDATE records SET content = zeroblob(length(content)) WHERE id = 3", "checksum"),
        ("CREATE VIEW extra AS SELECT 1", "tables"),
    ],
)
def test_altered_files_are_refused(saved, statement, words):
    execute(saved, statement)
    with pytest.raises(ValueError, match=words):
        la.load(saved)


def test_foreign_and_missing_files_are_named(saved):
    saved.write_bytes(pickle.dumps(list(range(100))))
    with pytest.raises(ValueError, match="not a leja_adapters file"):
        la.load(saved)
    with pytest.raises(FileNotFoundError, match="absent"):
        la.load(saved.with_name("absent"))
    with pytest.raises(IsADirectoryError, match="folder"):
        la.load(saved.parent)


def test_saving_follows_links_and_keeps_permissions(saved):
    link = saved.with_name("odd name? #1 100%.leja")
    link.symlink_to(saved)
    saved.chmod(0o640)
    la.load(link).save(link)
    assert (link.is_symlink(), saved.stat().st_mode & 0o777) == (True, 0o640)
    link.unlink()
    la.load(saved).save(link)
    assert la.load(link).n_runs == 20


def test_a_large_record_spans_rows_with_the_documented_checksums(path):
    array = np.arange(2**21 + 5.0)
    _storage.write(path, [_storage.Record("large", {"a": 1}, {"x": array})])
    rows, previous = execute(path, "SELECT description, content, digest FROM records"), b""
    for description, content, digest in rows:
        assert digest == hashlib.sha256(previous + description.encode() + content).digest()
        previous = digest
    assert len(rows) == 2
    np.testing.assert_array_equal(_storage.read(path)[0][0].arrays["x"], array)


@pytest.mark.parametrize("name", ["surrogate", "study", "checkpoint"])
def test_files_of_format_1_stay_readable(name, path, expecting):
    def model(x):
        return [np.exp(x[0]) + np.log(x[1]) * x[2], 1j * x[3] * x[0]]

    expected = json.loads((FORMAT_1 / "expected.json").read_text())
    shutil.copy(FORMAT_1 / f"{name}.leja", path)
    surrogate = la.load(path)
    points = np.vstack([surrogate.nodes, surrogate.check_points])
    assert sorted(points.tolist()) == sorted(expected["points"])
    assert [f.point.tolist() for f in surrogate.failures] == expected["failed"] != []
    np.testing.assert_allclose(surrogate.variance(), expected["variance"], rtol=1e-6)
    values = [model(x) for x in surrogate.nodes]
    np.testing.assert_allclose(surrogate(surrogate.nodes), values, atol=1e-10)
    if name != "surrogate":
        inputs = [stats.uniform(), stats.lognorm(1), stats.binom(2, 0.5), 1.5]
        study = la.LejaStudy(inputs, checkpoint=path)
        assert study.pending.tolist() == expected["pending"]
        with expecting("failures"):
            np.testing.assert_allclose(
                study.run(model, budget=80).mean(), [np.e - 1, 0.75j], rtol=1e-6
            )


def test_a_checkpoint_of_format_1_takes_the_new_number_with_its_first_new_record(path):
    path.write_bytes((FORMAT_1 / "checkpoint.leja").read_bytes())
    inputs = [stats.uniform(), stats.lognorm(1), stats.binom(2, 0.5), 1.5]
    study = la.LejaStudy(inputs, checkpoint=path)
    assert execute(path, "PRAGMA user_version") == [(1,)]
    study.add([0.5, 1, 1, 1.5], [np.exp(0.5), 0.75j])
    assert execute(path, "PRAGMA user_version") == [(3,)]
    assert f"{study.n_runs} runs and 1 given" in repr(la.load(path))


@pytest.mark.parametrize(
    "statement",
    [
        "ANALYZE",
        "VACUUM",
        "PRAGMA journal_mode = WAL",
        "CREATE TABLE notes (text UNIQUE)",
        "CREATE INDEX by_digest ON records (digest)",
    ],
)
def test_a_checkpoint_goes_on_after_a_database_viewer(model, inputs, path, statement):
    la.fit(model, inputs, budget=20, checkpoint=path)
    viewer = sqlite3.connect(path, isolation_level=None)
    viewer.execute(statement)
    viewer.execute("SELECT * FROM head").fetchall()
    la.fit(model, inputs, budget=40, checkpoint=path)
    assert la.load(path).n_runs == 40
    viewer.close()
