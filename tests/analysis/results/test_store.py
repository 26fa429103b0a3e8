"""Results folders: nothing of the user's is lost, and damage is named."""

import contextlib
import errno
import json
import os
import shutil
import subprocess
import threading
import zipfile
from dataclasses import replace
from unittest import mock

import arviz_base
import pandas as pd
import pytest
import xarray
from support import (
    COMMAND,
    QUIET,
    ROOT,
    SCENARIO,
    call,
    contents,
    edit,
    effects_in,
)

from epistrata.analysis import load_results
from epistrata.analysis.calibrate import checkpoint, driver
from epistrata.analysis.closures import publishing, run
from epistrata.analysis.engines.amici.build import Build
from epistrata.analysis.inference.ensemble import Ensemble
from epistrata.analysis.results import fingerprint
from epistrata.analysis.results.files import FolderMarker
from epistrata.analysis.results.store import Store
from epistrata.base import cache, folders
from epistrata.base.manifest import MANIFEST_FILE, read_manifest
from epistrata.base.storage import digests, write_files
from epistrata.generator import EpistrataError
from epistrata.generator.model import epidemic

pytestmark = pytest.mark.usefixtures("without_plots")
SAMPLE, SAMPLED = driver._fit, {}


@pytest.fixture(autouse=True)
def sampled_once(monkeypatch):
    """These tests are of what becomes of the draws, so equal commands share one sampling."""

    def sample(target, *others):
        if (key := fingerprint.Fingerprint.of(target.problem, target.options).key) not in SAMPLED:
            SAMPLED[key] = SAMPLE(target, *others)
        return SAMPLED[key]

    monkeypatch.setattr(driver, "_fit", sample)


def other_scenario(folder, name="other"):
    (path := folder / f"{name}.toml").write_text('# Mine\n[[change]]\nschools = "closed"\n')
    return path


def test_the_manifest_has_the_hash_of_every_file(results):
    files = {str(name): content for name, content in contents(results).items()}
    del files[MANIFEST_FILE]
    assert "posterior.nc" in files
    assert read_manifest(results) == {"run": digests(files)}


@pytest.mark.parametrize(
    ("command", "record"),
    [
        ("run example --cores 1", "run.json"),
        (f"fit {ROOT}/tests/cases/17a-parameter-named-k.yaml --cores 1", "fit.json"),
        ("ethiopia --cores 1", "ethiopia.json"),
        ("ifr example", "ifr.json"),
        ("run-all --countries example", "world.json"),
        ("validate example --cores 1", "validation.json"),
    ],
)
def test_another_programs_folder_is_refused(command, record, tmp_path, forbid_sampling):
    forbid_sampling()
    theirs = dict.fromkeys(["report.html", "settings.toml", "inputs/gauges.csv"], b"theirs")
    for more, expected in (
        ({}, f"holds other files and no {record}"),
        ({record: b'{"tool": "tide-tables"}'}, f"{record} is not epistrata's"),
    ):
        write_files(tmp_path / "other", theirs | more)
        before = contents(tmp_path)
        status, printed = call(*command.split(), "--out", tmp_path / "other")
        assert (status, expected in printed) == (1, True), printed
        assert contents(tmp_path) == before


@pytest.mark.parametrize("kind", ["results", "released"])
@pytest.mark.slow
def test_own_files_are_kept_at_any_depth(kind, request, quick_run, tmp_path, without_amici):
    folder = request.getfixturevalue(kind)
    mine = dict.fromkeys(["inputs/sources.txt", "inputs/deaths.tsv", "petab/my_fit.py"], b"mine")
    mine["scenarios/My plan.toml"] = other_scenario(tmp_path).read_bytes()
    write_files(folder, mine)
    (folder / "link").symlink_to("nowhere")
    inode = folder.stat().st_ino
    for status, printed in (call("scenario", folder, SCENARIO, *QUIET), quick_run(folder)):
        assert status == 0, printed
    assert {name: (folder / name).read_bytes() for name in mine} == mine
    assert (folder / "link").is_symlink()
    assert folder.stat().st_ino == inode
    assert {"my-plan", "reopen-june-2020"} <= {*effects_in(folder)["scenario"]}
    assert not list(folder.parent.glob(".*"))


@pytest.mark.slow
def test_an_edited_file_is_kept_and_a_foreign_one_is_never_replaced(
    released, quick_run, without_amici
):
    (released / "fit.csv").write_text("mine")
    before = contents(released)
    status, printed = quick_run(released)
    assert (status, "fit.csv is not epistrata's" in printed) == (1, True)
    assert contents(released) == before

    (released / "fit.csv").unlink()
    assert quick_run(released)[0] == 0
    (released / "report.html").write_text("my notes")
    assert "replaced/2" in quick_run(released)[1]
    assert (released / "replaced/2/report.html").read_text() == "my notes"


@pytest.mark.slow
def test_every_damaged_file_is_named(results, released, tmp_path):
    assert call("scenario", results, other_scenario(tmp_path), *QUIET)[0] == 0
    files, others = contents(results), contents(released)
    commands = [
        ("scenario", results, SCENARIO, *QUIET),
        ("export", results),
        ("compare", results, "--out", tmp_path / "side"),
    ]
    for name, content in files.items():
        swapped = others.get(name, content)
        swapped = swapped if swapped != content else b"date,deaths\n2020-01-01,1\n"
        for damaged in (content[: len(content) // 2], b"", swapped):
            (results / name).write_bytes(damaged)
            for command in commands:
                status, printed = call(*command)
                assert (status, str(name) in printed) == (1, True), (name, printed)
        (results / name).write_bytes(content)
    assert contents(results) == files


def test_a_record_cannot_name_a_file_outside(results):
    (results / MANIFEST_FILE).unlink()
    edit(results / "run.json", '"frontiers": {}', '"frontiers": {"../../thesis": []}')
    assert "run.json cannot be used" in call("scenario", results, *QUIET)[1]


def test_a_manifest_cannot_name_a_file_outside(results, quick_run):
    edit(results / MANIFEST_FILE, '"closures.csv"', '"../thesis.tex"')
    assert f"{MANIFEST_FILE} is damaged" in quick_run(results)[1]


@pytest.mark.parametrize(
    "name", ["posterior.nc", "run.json", "settings.toml", "inputs/deaths.csv", "petab/model.xml"]
)
def test_damage_is_named_without_a_manifest(released, results, name):
    content = (released / name).read_bytes()
    swaps = [(results / name).read_bytes()] if name == "posterior.nc" else []
    for damaged in (content[: len(content) // 2], b"", *swaps):
        (released / name).write_bytes(damaged)
        status, printed = call("scenario", released, SCENARIO, *QUIET)
        assert (status, name in printed) == (1, True), printed


def test_a_posterior_with_the_same_names_is_told_apart_without_a_manifest(released):
    with xarray.open_dataset(released / "posterior.nc", group="posterior") as saved:
        draws = {name: values.to_numpy()[:, ::2] for name, values in saved.items()}
    arviz_base.from_dict({"posterior": draws}).to_netcdf(released / "posterior.nc")
    assert "posterior.nc does not have the medians" in call("export", released)[1]


@pytest.mark.slow
def test_effects_that_are_cut_anywhere_are_named_without_a_manifest(released):
    content = (released / "effects.csv").read_bytes()
    ends = [n + 1 for n, byte in enumerate(content[:-1]) if byte == ord("\n")]
    for end in {0, *ends, *range(1, len(content), 97), len(content) - 3}:
        (released / "effects.csv").write_bytes(content[:end])
        with pytest.raises(EpistrataError, match=r"effects\.csv"):
            load_results(released)


@pytest.mark.parametrize("kind", ["results", "released"])
def test_a_posterior_is_never_paired_with_other_equations(kind, request, monkeypatch):
    folder = request.getfixturevalue(kind)
    before, build = contents(folder), epidemic.epidemic_model

    def a_later_release(spec):
        changed = {"latent_infectiousness": 0.98 * spec.settings.disease.latent_infectiousness}
        disease = spec.settings.disease.model_copy(update=changed)
        return build(replace(spec, settings=spec.settings.model_copy(update={"disease": disease})))

    monkeypatch.setattr(epidemic, "epidemic_model", a_later_release)
    monkeypatch.setattr(epidemic, "remembered", lambda _, make: make())
    for command in (("scenario", folder, SCENARIO, *QUIET), ("export", folder)):
        status, printed = call(*command)
        assert (status, "no longer generates the model" in printed) == (1, True), printed
    assert contents(folder) == before


@pytest.mark.slow
def test_a_second_command_waits_and_both_scenarios_are_kept(results, tmp_path, monkeypatch):
    finish, second = publishing.publish, []

    def meanwhile(*arguments):
        command = [COMMAND, "scenario", results, other_scenario(tmp_path), "--cores", "1"]
        second.append(subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.PIPE))
        assert b"is in use by another command" in second[0].stderr.readline()
        return finish(*arguments)

    monkeypatch.setattr(publishing, "publish", meanwhile)
    assert call("scenario", results, SCENARIO, *QUIET)[0] == 0
    second[0].communicate()
    assert second[0].returncode == 0
    assert {"other", "reopen-june-2020"} <= {*effects_in(results)["scenario"]}


def test_threads_take_turns_too(tmp_path):
    def count():
        for _ in range(30):
            with folders.drafting(tmp_path / "out") as draft:
                (draft / "count").write_text(str(int((tmp_path / "out/count").read_text()) + 1))
                folders.commit(draft, tmp_path / "out")

    write_files(tmp_path / "out", {"count": b"0"})
    threads = [threading.Thread(target=count) for _ in range(4)]
    for step in ("start", "join"):
        for thread in threads:
            getattr(thread, step)()
    assert (tmp_path / "out/count").read_text() == "120"


def full_disk(*_, **__):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def failing_build(self):
    yield
    raise EpistrataError("AMICI could not build the model")


@pytest.mark.parametrize("stage", ["build", "check", "posterior", "report", "commit"])
@pytest.mark.slow
def test_a_finished_calibration_survives(stage, quick_run, tmp_path, monkeypatch, forbid_sampling):
    assert quick_run(tmp_path / "whole")[0] == 0
    with monkeypatch.context() as broken:
        broken.setattr(
            *{
                "build": (Build, "in_background", contextlib.contextmanager(failing_build)),
                "check": (driver, "cross_check", full_disk),
                "posterior": (run, "write_calibration", full_disk),
                "report": (run, "publish", full_disk),
                "commit": ("epistrata.base.manifest.commit", full_disk),
            }[stage]
        )
        status, printed = quick_run(tmp_path / "out")
    assert (status, "The calibration is saved" in printed) == (1, True)
    forbid_sampling()
    assert quick_run(tmp_path / "out")[0] == 0
    for name in ("effects.csv", "parameters.csv"):
        assert (tmp_path / "out" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "whole"]


@pytest.mark.slow
def test_a_calibration_goes_to_the_cache_if_its_own_disk_is_full(
    quick_run, tiny_file, tmp_path, monkeypatch
):
    write_file = checkpoint.write_file
    monkeypatch.setattr(run, "write_calibration", full_disk)
    monkeypatch.setattr(
        checkpoint,
        "write_file",
        lambda path, content: full_disk() if path.parent == tmp_path else write_file(path, content),
    )
    assert "The calibration is saved" in quick_run(tmp_path / "out")[1]
    flags = ["--settings", tiny_file, "--starts", "1", "--max-draws", "30", "--cores", "1"]
    command = [COMMAND, "run", "example", *flags, "--out", tmp_path / "out"]
    again = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Carrying on from the calibration" in again.stderr


@pytest.mark.slow
def test_a_saved_calibration_serves_only_its_own_command(quick_run, tmp_path, monkeypatch):
    monkeypatch.setattr(run, "write_calibration", full_disk)
    quick_run(tmp_path / "out")
    (saved,) = tmp_path.glob(".*.npz")
    saved.write_bytes(saved.read_bytes()[:2000])
    assert f"{saved} is damaged" in quick_run(tmp_path / "out")[1]
    quick_run(tmp_path / "out", "--seed", 2)
    assert len(list(tmp_path.glob(".*.npz"))) == 2


@pytest.mark.slow
def test_only_the_same_code_resumes_a_calibration(quick_run, tmp_path, monkeypatch, without_amici):
    monkeypatch.setattr(run, "write_calibration", full_disk)
    quick_run(tmp_path / "out")
    monkeypatch.setattr(fingerprint, "code_digest", lambda *_: "of another likelihood")
    sampled, sample = [], driver._fit
    monkeypatch.setattr(driver, "_fit", lambda *given: sampled.append(1) or sample(*given))
    assert "is of other code" in quick_run(tmp_path / "out")[1]
    quick_run(tmp_path / "out")
    assert sampled == [1]


def test_the_fingerprint_knows_the_likelihood_and_the_solver_but_not_the_report(tmp_path):
    for package in ("base", "generator", "analysis"):
        shutil.copytree(ROOT / package, tmp_path / package)

    def after_editing(name):
        with (tmp_path / name).open("a") as file:
            file.write("\n")
        cache.code_digest.cache_clear()
        with mock.patch.object(cache, "files", lambda name: tmp_path / name.split(".")[1]):
            found = fingerprint.calibration_code()
        cache.code_digest.cache_clear()
        return found

    edited = ["report/country.py", "problem/distributions.py", "engines/batch/solver.c"]
    names = [*(f"analysis/{name}" for name in edited), "generator/streams/deaths.py"]
    found = list(map(after_editing, names))
    assert (found[0], len(set(found))) == (fingerprint.calibration_code(), 4)


@pytest.mark.slow
def test_a_second_run_keeps_the_first_whole_and_says_where(results, quick_run, without_amici):
    assert call("scenario", results, SCENARIO, *QUIET)[0] == 0
    before, effects = contents(results), load_results(results).effects()
    status, printed = quick_run(results)
    kept = results / "replaced/1"
    assert (status, f"The earlier results are kept in {kept}." in printed) == (0, True)
    assert contents(kept) == before
    pd.testing.assert_frame_equal(load_results(kept).effects(), effects)
    assert load_results(results).trial
    assert "reopen-june-2020" in {*effects_in(results)["scenario"]}


def test_other_commands_keep_their_earlier_results_too(tmp_path):
    flags = ("--out", tmp_path / "out", "--max-draws", 10, "--starts", 2, *QUIET)
    fit = ("fit", ROOT / "tests/cases/17a-parameter-named-k.yaml", *flags)
    assert call(*fit)[0] == 0
    before = contents(tmp_path / "out")
    assert "replaced/1" in call(*fit, "--seed", 2)[1]
    assert contents(tmp_path / "out/replaced/1") == before

    pools = Store("pool", "pool.json", FolderMarker)
    pools.claim(tmp_path / "pool")
    for page in (b"first", b"second"):
        with pools.updating(tmp_path / "pool") as draft:
            write_files(draft, {"report.html": page})
    assert [p.read_bytes() for p in tmp_path.glob("pool/replaced/*/report.html")] == [b"first"]


def test_ctrl_c_offers_the_draws_so_far(results, quick_run, monkeypatch):
    before, run_round, rounds = contents(results), Ensemble.advance, []

    def interrupted(ensemble, moves, draws, *budget):
        if rounds:
            raise KeyboardInterrupt
        run_round(ensemble, moves, draws, *budget)
        if budget:
            rounds.append(ensemble.draws.per_chain)

    monkeypatch.setattr(Ensemble, "advance", interrupted)
    monkeypatch.setattr(driver, "_fit", SAMPLE)
    status, printed = quick_run(results)
    aside = results.with_name("results.interrupted")
    assert (status, f"{rounds[0]} draws a chain so far are in {aside}" in printed) == (130, True)
    assert contents(results) == before
    with xarray.open_datatree(aside / "posterior.nc") as tree:
        assert "INTERRUPTED" in tree.attrs["about"]
        assert tree["posterior"]["beta"].shape == (16, rounds[0])
    assert "not results" in json.loads((aside / "interrupted.json").read_text())["warning"]
    assert "has no run.json" in call("export", aside)[1]


def test_generate_and_compare_keep_what_they_did_not_write(results, tiny_file, tmp_path):
    generate = ("generate", "example", "--settings", tiny_file, "--out", tmp_path / "p")
    call(*generate)
    call(*generate, "--analysis", "household")
    assert not (tmp_path / "p/replaced").exists()
    (tmp_path / "p/parameters.tsv").write_text("my edit")
    assert "parameters.1.tsv" in call(*generate)[1]
    assert (tmp_path / "p/replaced/parameters.1.tsv").read_text() == "my edit"

    (results / "comparison.csv").write_text("mine")
    assert call("compare", results, "--out", results)[0] == 0
    assert (results / "replaced/comparison.1.csv").read_text() == "mine"
    assert set(read_manifest(results)) == {"run", "compare"}


@pytest.mark.slow
def test_a_single_file_replaces_only_one_of_its_kind(results, tiny_file, tmp_path):
    simulate = ("simulate", "example", "--settings", tiny_file, "--out")
    for command, name in ((simulate, "daily.csv"), (("export", results, "--out"), "a.omex")):
        assert [call(*command, tmp_path / name)[0] for _ in range(2)] == [0, 0]
        shutil.copy(results / "inputs/deaths.csv", mine := tmp_path / f"my-{name}")
        assert f"{mine} exists" in call(*command, mine)[1]
        assert "deaths" in pd.read_csv(mine)
    with zipfile.ZipFile(tmp_path / "a.omex") as archive:
        manifest = archive.read("manifest.xml").decode()
    assert 'location="." format="http://identifiers.org/combine.specifications/omex"' in manifest
