"""Tables of lenses, with a stand-in for the fit."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import time
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lenstronomy_gauss.files import Refusal
from lenstronomy_gauss.pipeline.survey import fit_task, folder_name, run_survey

from . import stand_in
from .stand_in import DISK_FULL, DOUBTFUL, HANGS, KILLED, NO_ARCS, RAISES, contents, write_lens


class Survey:
    def __init__(self, home):
        self.home, self.table, self.out = home, home / "lenses.csv", home / "out"
        write_lens(home / "a.fits", 1.0), write_lens(home / "b.fits", 2.0)
        (home / "trouble").touch()
        self.command = [sys.executable, "-m", stand_in.__name__, "fit", self.table, "--out", self.out]

    def list(self, *rows):
        with self.table.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([("name", "image", "seed"), *rows])

    def run(self, *rows, **defaults):
        self.list(*rows)
        run_survey(self.table, self.out, defaults, lambda tasks, record: [record(fit_task(t)) for t in tasks])
        return self.column("status")

    def column(self, name):
        with (self.out / "summary.csv").open(newline="", encoding="utf-8") as file:
            return [row[name] for row in csv.DictReader(file)]

    def start(self, *flags, launcher=()):
        return subprocess.Popen(
            [*launcher, *self.command, *flags],
            cwd=Path(__file__).parents[2],
            env=os.environ | {"OPENBLAS_NUM_THREADS": "2"},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # background jobs ignore it
        )


@pytest.fixture
def survey(tmp_path, monkeypatch):
    stand_in.install(monkeypatch)
    return Survey(tmp_path)


def fitted():
    return [call.folder.name for call in stand_in.calls]


def test_each_row_gets_its_result_or_its_reason(survey, recwarn):
    rows = [("z", "b.fits"), ("gone", "c.fits"), ("cell", "a.fits", "x"), ("bug", "a.fits", RAISES)]
    rows += [("blank", "a.fits", NO_ARCS), ("hm", "a.fits", DOUBTFUL)]
    assert survey.run(*rows) == ["good", *["failed"] * 4, "doubtful"]
    assert survey.column("name") == [row[0] for row in rows]
    assert [float(x or 0) for x in survey.column("einstein_radius")] == pytest.approx([2, 0, 0, 0, 0, 1])
    words = ["", "no such file", "seed is 'x'", "ZeroDivisionError", "no arcs", "'-3 sigma"]
    assert all(each in reason for each, reason in zip(words, survey.column("reasons"), strict=True))
    stored = [json.loads((survey.out / row[0] / "summary.json").read_text()) for row in rows]
    assert [each["status"] for each in stored] == survey.column("status")
    assert not recwarn


def test_the_next_run_fits_what_was_mended_or_added_and_nothing_else(survey):
    rows = [("done", "a.fits"), ("blank", "a.fits", NO_ARCS), ("gone", "c.fits"), ("same", "a.fits", RAISES)]
    survey.run(*rows, ("cell", "a.fits", "x"), ("other", "a.fits", RAISES))
    write_lens(survey.home / "c.fits"), (survey.home / "trouble").unlink(), stand_in.calls.clear()
    statuses = survey.run(("new", "b.fits"), *rows, ("cell", "a.fits"), ("other", "b.fits"))
    assert statuses == ["good", "good", "failed", *["good"] * 4]
    assert fitted() == ["new", "gone", "same", "cell", "other"]
    assert [(survey.out / name / "chain.h5").read_text().count("step") for name in ("same", "other")] == [
        2,
        1,
    ]


@pytest.mark.parametrize(
    ("row", "defaults", "message"),
    [
        (("one", "b.fits"), {}, "image is sha256"),
        (("one", "a.fits", 7), {}, "seed is 0 there and 7 here"),
        (("one", "a.fits"), {"quick": True}, "quick is False"),
        (("one", "c.fits"), {}, "cannot read image"),
        (("one", "a.fits", "x"), {}, "seed is 'x'"),
    ],
)
def test_a_finished_lens_with_other_settings_stops_the_run_at_its_start(survey, row, defaults, message):
    survey.run(("one", "a.fits"))
    before = contents(survey.out)
    with pytest.raises(Refusal, match=f"the lens 'one' .*{message}"):
        survey.run(("new", "a.fits"), ("bad", "a.fits", "x"), row, **defaults)
    assert contents(survey.out) == before


def test_names_stay_text_and_stay_inside(survey):
    plain = ["SDSSJ0029-0055", "J1538+5817", "0012", "RX J1131.5", "Éclair"]
    odd = ["../up", str(survey.home / "root"), "..", "Summary.csv", "settings.json", "a/b", "a%2Fb"]
    formulas = ["=1+1", "+1", "-1", "@A1"]
    assert set(survey.run(*((name, "a.fits") for name in plain + odd + formulas))) == {"good"}
    assert survey.column("name") == plain + odd + [f"'{name}" for name in formulas]
    assert survey.column("folder")[:5] == fitted()[:5] == plain
    assert [path.parents[1] for path in survey.home.rglob("summary.json")] == [survey.out] * 16


def test_the_table_has_every_quantity_and_the_codes(survey):
    survey.run(("a", "a.fits"), ("blank", "a.fits", NO_ARCS))
    assert survey.column("codes") == ["", "no_arcs"] and survey.column("shear_set_by") == ["both", ""]
    assert survey.column("shear") == ["0.04", ""] and survey.column("shear_error") == ["0.02", ""]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.names = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.tags and self.tags[-1][0] == "bdi":
            self.names.append(data)
            self.tags.append(("", {}))


def test_the_contact_sheet_has_the_doubtful_first_and_its_names_stay_text(survey):
    odd = '<script>"&amp; #1?</script>'
    survey.run(
        ("100%", "a.fits"),
        ("blank", "a.fits", NO_ARCS),
        (odd, "b.fits", DOUBTFUL),
        ("summary.html", "a.fits"),
    )
    page = Page((survey.out / "summary.html").read_text(encoding="utf-8"))
    assert page.names == [odd, "blank", "100%", "summary.html"] and "script" not in dict(page.tags)
    figures = [survey.out / unquote(urlsplit(each["src"]).path) for tag, each in page.tags if tag == "img"]
    assert len(figures) == 3 and all(each.exists() for each in figures)


def test_a_band_keeps_its_columns_number_and_other_columns_are_not_taken_for_bands(survey):
    survey.table.write_text(
        "name,image,image_2,image_3,chi2,image_ra,n_neighbours\nx,a.fits,,b.fits,1.1,30,2\n"
    )
    run_survey(survey.table, survey.out, {}, lambda tasks, record: [record(fit_task(t)) for t in tasks])
    assert [band.numbered("flux") for band in stand_in.calls[0].inputs.bands] == ["flux", "flux_3"]
    stored = json.loads((survey.out / "x" / "summary.json").read_text())["settings"]["further_bands"]
    assert stored[0] is None and stored[1]["image"]["file"].endswith("b.fits")


def test_numbered_columns_are_further_bands(survey):
    write_lens(survey.home / "c.fits", 3.0)
    survey.table.write_text(
        "name,image,image_3,Image 2,noise_3\nx,a.fits,c.fits,b.fits,c.fits[ERR]\n"
        "y,b.fits,,,\nz,a.fits,,,b.fits\n"
    )
    run_survey(survey.table, survey.out, {}, lambda tasks, record: [record(fit_task(t)) for t in tasks])
    assert [[band.image.mean().round() for band in call.inputs.bands] for call in stand_in.calls] == [
        [1, 2, 3],
        [2],
    ]
    assert "takes an image" in survey.column("reasons")[2]
    for table, message in (
        ("image_2,pfs_2\nx,a.fits,b.fits,b.fits", "name it psf_2"),
        ("seed\nx,a.fits,0", "other settings"),
    ):
        survey.table.write_text(f"name,image,{table}\n")
        with pytest.raises(Refusal, match=message):
            run_survey(survey.table, survey.out, {}, None)


@given(st.text(min_size=1) | st.text("./\\%2E", min_size=1))
def test_a_folders_name_is_one_harmless_part_that_gives_the_name_back(name):
    folder = folder_name(name)
    assert Path("out", folder).parts == ("out", folder) and folder != ".." and unquote(folder) == name


def test_a_lens_whose_folder_is_not_ours_fails_and_harms_nothing(survey):
    for folder in (survey.home / "elsewhere", survey.out / "mine"):
        folder.mkdir(parents=True)
    (survey.out / "link").symlink_to(survey.home / "elsewhere")
    for name in ("file", "mine/model.fits"):
        (survey.out / name).write_text("mine")
    rows = [(name, "a.fits") for name in ("link", "file", "mine", "long" * 99, "fine")]
    for _ in range(2):
        assert survey.run(*rows) == [*["failed"] * 4, "good"]
    assert not list((survey.home / "elsewhere").iterdir())
    assert (survey.out / "file").read_text() == (survey.out / "mine/model.fits").read_text() == "mine"


@pytest.mark.slow
def test_a_killed_worker_costs_only_its_own_lens(survey):
    survey.list(("big", "a.fits", KILLED), ("one", "a.fits"), ("two", "b.fits", DOUBTFUL))
    run = survey.start("--processes=1")
    output = run.communicate(timeout=120)[0]
    assert run.returncode == 0 and "1 good, 1 doubtful, 1 failed" in output and "Warning" not in output
    assert "was killed" in survey.column("reasons")[0]
    assert json.loads((survey.out / "one/summary.json").read_text())["threads"] == 1
    (survey.home / "trouble").unlink()
    assert survey.run(("big", "a.fits", KILLED)) == ["good"]


@pytest.mark.slow
@pytest.mark.parametrize("stop", ["kill", "ctrl-c"])
def test_a_stopped_survey_goes_on_and_loses_no_lens(survey, stop):
    rows = [("one", "a.fits"), ("slow", "a.fits", HANGS), ("two", "b.fits")]
    survey.list(*rows)
    run, deadline = survey.start("--processes=1"), time.monotonic() + 120
    try:
        while not (survey.out / "slow/fit.png").exists():
            assert run.poll() is None and time.monotonic() < deadline
            time.sleep(0.05)
        run.kill() if stop == "kill" else os.killpg(run.pid, signal.SIGINT)
        output = run.communicate(timeout=60)[0]  # which waits for the worker too
    finally:
        run.kill()
    assert stop == "kill" or (run.returncode == 130 and "Traceback" not in output)
    assert survey.column("name") == ["one"]
    (survey.home / "trouble").unlink()
    assert survey.run(*rows) == ["good"] * 3 and fitted() == ["slow", "two"]


@pytest.mark.slow
def test_mpi_ranks_share_the_lenses_and_report_once(survey):
    pytest.importorskip("mpi4py")
    survey.list(("one", "a.fits"), ("bug", "a.fits", RAISES), ("two", "b.fits"))
    mpiexec = shutil.which("mpiexec", path=sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"])
    run = survey.start("--mpi", launcher=[mpiexec, "-n", "2"])
    output = run.communicate(timeout=120)[0]
    assert run.returncode == 0 and output.count("2 good, 0 doubtful, 1 failed") == 1, output
    assert survey.column("status") == ["good", "failed", "good"]


def test_a_full_disk_fails_a_row_until_there_is_room(survey):
    assert survey.run(("a", "a.fits", DISK_FULL), ("b", "b.fits")) == ["failed", "good"]
    assert "make room" in survey.column("reasons")[0]
    (survey.home / "trouble").unlink()
    assert survey.run(("a", "a.fits", DISK_FULL), ("b", "b.fits")) == ["good", "good"]


def test_a_summary_table_that_cannot_be_written_is_an_error_after_the_fits(survey):
    (survey.out / "summary.csv.draft").mkdir(parents=True)
    with pytest.warns(UserWarning, match="cannot write"), pytest.raises(Refusal, match="writes it again"):
        survey.run(("a", "a.fits"))
    assert fitted() == ["a"]
