import errno
import itertools
import json
import os
import sys

import pytest

from lenstronomy_gauss.files import Refusal
from lenstronomy_gauss.paper.reproduce import FORMAT
from lenstronomy_gauss.pipeline import run, survey
from lenstronomy_gauss.results_folder import claim

SETTINGS = {"seed": 0, "quick": False, "paper_gaussians": False}


def enter(folder, **changes):
    with claim(folder, {**SETTINGS, **changes}, ["table1.csv"], {"mock": "faint"}, FORMAT) as stored:
        return stored


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_new_folder_is_made_and_records_its_settings(tmp_path):
    enter(tmp_path / "a" / "b")
    assert json.loads((tmp_path / "a" / "b" / "settings.json").read_text()) == {
        "format": 2,
        "mock": "faint",
        **SETTINGS,
    }
    assert list(contents(tmp_path / "a" / "b")) == ["settings.json"]


def test_a_folder_keeps_its_mock_and_format_1_had_the_bright_one(tmp_path):
    text = json.dumps({"format": 1, **SETTINGS})
    (tmp_path / "settings.json").write_text(text)
    assert enter(tmp_path)["mock"] == enter(tmp_path, mock="bright")["mock"] == "bright"
    with pytest.raises(Refusal, match="mock is bright there and faint here"):
        enter(tmp_path, mock="faint")
    assert (tmp_path / "settings.json").read_text() == text


def test_files_of_other_names_are_left_alone(tmp_path):
    (tmp_path / "job.log").write_text("mine")
    enter(tmp_path)
    assert contents(tmp_path)["job.log"] == b"mine"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("table1.csv", "mine", r"table1\.csv but no settings\.json"),
        ("settings.json", "{", "not the settings of a run"),
        ("settings.json", "[]", "not the settings of a run"),
        ("settings.json", '{"editor": "vi"}', "not the settings of a run"),
        ("settings.json", json.dumps({"format": 3, **SETTINGS}), "format 3"),
        ("settings.json", json.dumps({"format": 1, **SETTINGS, "seed": 3}), "seed is 3 there and 0 here"),
        ("settings.json", json.dumps({"format": 1, **SETTINGS, "quick": True}), "quick is True there"),
    ],
)
def test_a_folder_that_is_not_this_runs_is_refused_untouched(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(Refusal, match=message):
        enter(tmp_path)
    assert contents(tmp_path) == {name: text.encode()}


def test_a_file_in_the_folders_place_is_refused(tmp_path):
    (tmp_path / "file").touch()
    for folder in (tmp_path / "file", tmp_path / "file" / "results"):
        with pytest.raises(Refusal, match="cannot write to the folder"):
            enter(folder)


def test_a_result_that_cannot_be_replaced_is_refused(tmp_path):
    enter(tmp_path)
    (tmp_path / "table1.csv").mkdir()
    with pytest.raises(Refusal, match=r"cannot write.*table1\.csv"):
        enter(tmp_path)


def test_a_read_only_folder_is_refused(tmp_path):
    enter(tmp_path)
    tmp_path.chmod(0o555)
    try:
        if os.access(tmp_path, os.W_OK):
            pytest.skip("this user can write anywhere")
        with pytest.raises(Refusal, match="cannot write to the folder"):
            enter(tmp_path)
    finally:
        tmp_path.chmod(0o755)


@pytest.mark.skipif(sys.platform == "win32", reason="needs flock")
def test_a_folder_takes_one_run_at_a_time(tmp_path):
    with claim(tmp_path, SETTINGS, [], {}, FORMAT), pytest.raises(Refusal, match="another run is using"):
        enter(tmp_path)
    enter(tmp_path)


@pytest.mark.parametrize(
    ("first", "second"), list(itertools.permutations([FORMAT, run.FORMAT, survey.FORMAT], 2))
)
def test_no_command_takes_the_folder_of_another(tmp_path, first, second):
    with claim(tmp_path, SETTINGS, [], {}, first):
        pass
    before = contents(tmp_path)
    with pytest.raises(Refusal, match=f"holds a {first.kind} run"), claim(tmp_path, SETTINGS, [], {}, second):
        pass
    assert contents(tmp_path) == before


@pytest.mark.filterwarnings("ignore:.*flock")
def test_without_flock_the_refusal_names_the_marker_to_delete(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    pytest.importorskip("filelock", "3.25")  # earlier ones have no marker to fall back on, so the run goes on
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    (marker := tmp_path / "settings.json.lock").write_text("1\nanother-node\n")
    with pytest.raises(Refusal, match=r"delete .*settings\.json\.lock"):
        enter(tmp_path)
    marker.unlink()
    assert enter(tmp_path)["seed"] == 0
