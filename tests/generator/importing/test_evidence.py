"""A source that cannot be had stops a command, unless the user chooses to go without it."""

import subprocess
from dataclasses import replace

import pytest
from support import ROOT, STUDY, TINY_EVIDENCE, call, contents, read_record

from epistrata.generator.importing import study
from epistrata.generator.importing.evidence import SOURCES


@pytest.fixture
def command(example, monkeypatch, tmp_path):
    """The example stands in for France, and no source can be reached."""
    facts = example.facts.model_copy(update={"code": "FRA"})
    streams = SOURCES.keys() - {"contacts"}
    own = {name: text for name, text in example.files.items() if name[:-4] not in streams}
    monkeypatch.setattr(
        "epistrata.generator.library.read_study",
        lambda *_: replace(example, facts=facts, files=own),
    )
    monkeypatch.setattr(study, "locate", lambda *_: STUDY)
    (settings := tmp_path / "s.toml").write_text(TINY_EVIDENCE)
    return lambda *words: call(*words, "--settings", settings, "--out", tmp_path / "out")


@pytest.mark.parametrize(
    "words", ["run FRA", "run-all --countries FRA,KEN", "generate FRA", "validate FRA"]
)
def test_a_failed_download_stops_before_any_work(command, words, tmp_path, forbid_sampling):
    forbid_sampling()
    before = contents(tmp_path)
    status, printed = command(*words.split(), "--without", "excess_deaths,occupancy")
    assert status == 1
    assert "Our World in Data's admissions: Cannot download" in printed
    assert "--without owid_hospital_admissions" in printed
    assert "Economist" not in printed
    assert (contents(tmp_path), (tmp_path / "out").exists()) == (before, False)


@pytest.mark.slow
def test_without_goes_on_and_the_results_record_it(command, tmp_path, without_plots, without_amici):
    names = "excess-deaths", "occupancy", "owid_hospital_admissions", "all_serosurveys"
    flags = (
        "--without",
        f"contacts,{','.join(names)}",
        "--max-draws",
        10,
        "--starts",
        1,
        "--cores",
        1,
    )
    status, printed = command("run", "FRA", *flags)
    assert status == 0, printed
    record = read_record(tmp_path / "out")
    assert len(record.missing_sources) == 7
    assert "occupancy" not in record.fit.streams
    for sentence in record.missing_sources:
        assert sentence in record.warnings
        assert sentence in printed


def test_a_misspelt_source_is_refused(command):
    assert 'Did you mean "occupancy"' in command("generate", "FRA", "--without", "ocupancy")[1]


@pytest.mark.parametrize("target", ["study", "world", "bench"])
def test_make_passes_the_evidence_on(target):
    words = ["make", "--dry-run", "--assume-old", "install", target, "DATA=a", "EVIDENCE=b"]
    printed = subprocess.check_output(words, cwd=ROOT, text=True)
    assert '--data "$DATA" --evidence "$EVIDENCE"' in printed
