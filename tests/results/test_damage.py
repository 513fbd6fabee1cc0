"""Every file of a folder, damaged in every way: the damage is repaired or named, and never passed over."""

import contextlib
import json
import random
import re
import shutil
from pathlib import Path

import pytest
from processes import outcome_in

import netopt
from netopt import InputError
from netopt.results import drawing, plots, stored

CONFIG = {
    "graph": {"kind": "ring", "nodes": 5},
    "problem": {"kind": "xiao_boyd"},
    "stop": {"epochs": 6},
    "record": {"messages": True, "replay": 8},
    "checkpoint": {"seconds": 0},
}
LONGER = {"stop.epochs": 8}
RUN_FILES = [
    "trace.csv",
    "messages.csv",
    "solution.csv",
    "bounds.csv",
    "summary.json",
    "origin.json",
    "graph.json",
    "replay.json",
    "config.yaml",
    "checkpoint.npz",
    "checkpoint.previous.npz",
]
SWEEP_FILES = ["sweep.json", "runs.csv", "origin.json", "config.yaml"]
STORED = Path(__file__).with_name("stored")


def damaged_versions(name, data):
    """Return damaged copies of a file's bytes, by the kind of damage. None stands for a missing file."""
    versions = {
        "missing": None,
        "empty": b"",
        "half": data[: len(data) // 2],
        "last bytes": data[:-3],
        "garbage": random.Random(name).randbytes(200) + b"\n",
        "zeros": bytes(len(data)),
    }
    if name.endswith(".csv"):
        lines = data.splitlines(keepends=True)
        versions["last line"] = b"".join(lines[:-1])
        versions["middle line"] = b"".join(lines[:2] + lines[3:])
        versions["letter"] = b"".join([*lines[:2], b"m" + lines[2].replace(b"\n", b"m\n"), *lines[3:]])
    if name.endswith(".json"):
        versions |= {"list": b"[1]", "bare": b'{"format_version": 1}', "deep": b"[" * 10**5}
    return versions


def put(path, data):
    if data is None:
        path.unlink()
    else:
        path.write_bytes(data)


def outcome_without_notes(folder):
    outcome = outcome_in(folder)
    del outcome["summary.json"]["notes"]
    return outcome


def copy_of(folder, tmp_path):
    shutil.rmtree(tmp_path / "copy", ignore_errors=True)
    return shutil.copytree(folder, tmp_path / "copy")


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    root = tmp_path_factory.mktemp("sound")
    netopt.run(CONFIG, out=root / "run")
    netopt.run(CONFIG, LONGER, out=root / "longer")
    netopt.run(CONFIG, {"repeats": 2}, out=root / "sweep")
    return root


@pytest.fixture
def show(monkeypatch):
    """Open a folder in every way, and return the errors. Pictures are made, but not rendered."""
    monkeypatch.setattr(plots, "save", lambda figure, path: path.write_text(""))
    axes = plots.new_figure().subplots()

    def show(folder):
        errors = []
        for action in (
            lambda: str(netopt.load(folder)),
            lambda: netopt.plot(folder, axes),
            lambda: netopt.report(folder),
        ):
            try:
                action()
            except InputError as error:
                errors.append(str(error))
        return errors

    return show


@pytest.mark.parametrize("name", RUN_FILES)
def test_a_damaged_run_is_named_when_opened_and_whole_when_resumed(sound, tmp_path, show, name):
    for kind, data in damaged_versions(name, (sound / "run" / name).read_bytes()).items():
        folder = copy_of(sound / "run", tmp_path)
        put(folder / name, data)
        errors = show(folder)
        unread = name.startswith(("checkpoint", "origin", "config"))
        harmless = (name in ("summary.json", "replay.json") and data is None) or unread
        assert bool(errors) != harmless, kind
        assert all(name in error for error in errors), kind
        if name == "config.yaml":
            with contextlib.suppress(InputError):
                netopt.resume(folder, LONGER)
            result = netopt.run(CONFIG, LONGER, out=folder, resume=True)
        else:
            result = netopt.resume(folder, LONGER)
        assert outcome_without_notes(folder) == outcome_without_notes(sound / "longer"), kind
        assert len(result.messages) == 80, kind
        assert not show(folder), kind
        if data is not None and name not in ("config.yaml", "checkpoint.previous.npz"):
            assert any(name in note for note in result.notes), kind
            assert netopt.load(folder).notes == result.notes
            assert (folder / name).with_suffix(".damaged").read_bytes() == data, kind


@pytest.mark.parametrize("name", [*SWEEP_FILES, "1-r0/summary.json", "1-r0/trace.csv", "1-r0/solution.csv"])
def test_a_damaged_sweep_is_whole_when_resumed(sound, tmp_path, show, name):
    for kind, data in damaged_versions(name, (sound / "sweep" / name).read_bytes()).items():
        folder = copy_of(sound / "sweep", tmp_path)
        put(folder / name, data)
        assert all(Path(name).name in error for error in show(folder)), kind
        if name == "config.yaml":
            with contextlib.suppress(InputError):
                netopt.resume(folder)
            netopt.run(CONFIG, {"repeats": 2}, out=folder, resume=True)
        else:
            netopt.resume(folder)
        for run in netopt.load(folder).runs:
            assert outcome_without_notes(run.result.folder) == outcome_without_notes(sound / "sweep" / run.name), kind


def test_a_run_beyond_repair_does_not_block_its_sweep(sound, tmp_path):
    folder = copy_of(sound / "sweep", tmp_path)
    for name in ("origin.json", "checkpoint.npz", "checkpoint.previous.npz"):
        (folder / "1-r0" / name).write_text("?")
    lost, other = netopt.resume(folder, LONGER).runs
    assert "origin.json is missing or damaged" in lost.error
    assert other.result.steps == 40


@pytest.mark.parametrize("name", ["summary.json", "graph.json", "replay.json", "origin.json", "sweep.json"])
def test_no_missing_key_or_wrong_type_gives_another_error(sound, tmp_path, name):
    folder = copy_of(sound / ("sweep" if name == "sweep.json" else "run"), tmp_path)
    values = json.loads((folder / name).read_text())
    axes = plots.new_figure().subplots()
    refused = 0
    for key in values:
        others = {other: value for other, value in values.items() if other != key}
        for changed in (others, *({**others, key: wrong} for wrong in (None, "x", [[7]], -1))):
            (folder / name).write_text(json.dumps(changed))
            try:
                if name == "origin.json":
                    netopt.resume(folder)
                elif name == "replay.json":
                    drawing.edges_of(stored.read_replay(folder))
                else:
                    str(netopt.load(folder))
                    netopt.compare(folder)
                    netopt.plot(folder, axes)
            except InputError as error:
                refused += name in str(error)
    assert refused or (folder / "origin.damaged").exists()


@pytest.mark.parametrize("name", ["trace.csv", "messages.csv", "solution.csv"])
def test_one_changed_digit_is_found_and_mended(sound, tmp_path, name):
    data = (sound / "run" / name).read_bytes()
    digits = [cell.end() - 1 for cell in re.finditer(rb",-?[0-35-9]", data)]
    for place in random.Random(0).sample(digits, 4):
        folder = copy_of(sound / "run", tmp_path)
        put(folder / name, data[:place] + b"4" + data[place + 1 :])
        assert name in netopt.resume(folder, LONGER).notes[-1]
        assert outcome_without_notes(folder) == outcome_without_notes(sound / "longer")


def test_a_wrong_row_beyond_the_checkpoint_is_written_anew(sound, tmp_path):
    folder = copy_of(sound / "run", tmp_path)
    (folder / "summary.json").unlink()
    rows = (sound / "longer/trace.csv").read_text().splitlines(keepends=True)
    with open(folder / "trace.csv", "a") as file:
        file.write(rows[-2] + rows[-1].replace("8.0,", "8.0,1", 1))
    assert "From step 40 on" in netopt.resume(folder, LONGER).notes[-1]
    assert outcome_without_notes(folder) == outcome_without_notes(sound / "longer")


def test_a_trace_saved_again_by_an_editor_gives_the_clean_result(sound, tmp_path):
    folder = copy_of(sound / "run", tmp_path)
    data = (folder / "trace.csv").read_bytes()
    put(folder / "trace.csv", b"\xef\xbb\xbf" + data.replace(b"\n", b"\r\n"))
    assert not netopt.resume(folder, LONGER).notes
    assert (folder / "trace.csv").read_bytes().startswith(data)
    assert outcome_in(folder) == outcome_in(sound / "longer")


@pytest.mark.parametrize("name", ["trace.csv", "messages.csv", "solution.csv"])
@pytest.mark.parametrize("kind", ["half", "last bytes", "letter"])
def test_a_damaged_folder_of_an_earlier_release_is_named_and_mended(tmp_path, name, kind):
    folder = copy_of(STORED / "rcd", tmp_path)
    put(folder / name, damaged_versions(name, (folder / name).read_bytes())[kind])
    with pytest.raises(InputError, match=name):
        netopt.load(folder)
    result = netopt.resume(folder)
    assert result.trace["step"].tolist() == [0, 6, 12, 18, 24]
    assert len(netopt.load(folder).x) == 6
    assert (folder / "messages.csv").read_bytes() == (STORED / "rcd/messages.csv").read_bytes()
