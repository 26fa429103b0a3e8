"""Helpers shared by the tests."""

import contextlib
import importlib.util
import io
import subprocess
import sys
import tarfile
import time
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import psutil
import pytest

from epistrata.analysis.cli import main
from epistrata.analysis.engines.batch.native import Kernel
from epistrata.analysis.outcomes.daily import Outputs
from epistrata.analysis.outcomes.simulator import ProblemSimulator
from epistrata.analysis.problem.loading import problem_of
from epistrata.analysis.results.files import write_json
from epistrata.analysis.results.opening import RUNS
from epistrata.base.manifest import MANIFEST_FILE
from epistrata.generator import load_country, load_settings
from epistrata.generator.derive.specification import specify
from epistrata.generator.formats.outcomes import Output
from epistrata.generator.model.problem import problem_files

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared" / "data"
STUDY, EVIDENCE = SHARED / "study", SHARED / "evidence"
COMMAND = Path(sys.executable).with_name("epistrata")

MAIN_OUTPUTS = ["infections", "deaths", "hospital_admissions", "hospital_occupancy"]
MAIN_OUTPUTS += ["ever_infected", "vaccinated"]

needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the real data in ../shared is not there"
)

# Small, but with every mechanism: two strains, reinfection, vaccination, closures and a survey.
TINY_SETTINGS = """
preset = "appendix"
model_strains = ["wild_type", "delta"]
time.end = 2021-06-30
population.age_bands = [0, 50]
disease = { latent_stages = 2, infectious_latent_stages = 1, active_stages = 1 }
walk.step_days = 120
seeding.stage = "I1"
strains.delta = { seed_from = "date", seed_date = 2021-03-01 }
"""
# The paper's model of one year, with few parameters besides the effect of schools.
SMALL_SETTINGS = """
preset = "appendix"
model_strains = ["wild_type"]
time.end = 2020-12-31
population.age_bands = [0, 25]
disease = { latent_stages = 2, infectious_latent_stages = 1, active_stages = 1 }
vaccine.enabled = false
walk = { step_days = 60, shape = "linear", power = 1 }
strains.wild_type.seed_uncertainty_days = 0

[parameters]
school_multiplier = { median = 0.8, sd = 0.7, lower = 0.05, upper = 13 }
beta = { lower = 0.01, upper = 0.1 }
ifr_multiplier = 1
partial_attendance = 0.3
dispersion = 10
walk_sd = 0.15
"""
LEVELS_SETTINGS = """
population.reciprocal_contacts = true
levels.ages = [5, 12, 18]
levels.secondary_over_primary = 1.2
levels.primary_susceptibility = { median = 0.6, sd = 0.3, lower = 0.1, upper = 3 }
levels.secondary_susceptibility = 0.9
""" + SMALL_SETTINGS.replace("[0, 25]", "[0, 12, 18]")
# The tiny model under the evidence preset, with every stream.
TINY_EVIDENCE = TINY_SETTINGS.replace("appendix", "evidence")


QUIET = ("--cores", 1, "--quiet")
HERE = {"cores": 1, "quiet": True}
SCENARIO = ROOT / "examples/scenarios/reopen-june-2020.toml"


def unpacked(name, folder):
    """What a release stored."""
    with tarfile.open(ROOT / f"tests/released/{name}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def epistrata(*arguments, **options):
    """Run the installed command in a process of its own."""
    command = [COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def call(*arguments):
    """Run the command in this process, which is quicker: the exit status and all it printed."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        return main(list(map(str, arguments))), printed.getvalue()


def until(condition):
    for _ in range(6000):
        if found := condition():
            return found
        time.sleep(0.05)
    pytest.fail("it never happened")


def ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def script(name):
    spec = importlib.util.spec_from_file_location(name, ROOT / "scripts" / f"{name}.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def settings_from(text, tmp_path, **options):
    """Over the paper's model, unless a preset is named."""
    if "preset" not in text:
        options.setdefault("preset", "appendix")
    path = tmp_path / "settings.toml"
    path.write_text(text)
    return load_settings(file=path, **options)


class Conditions(ProblemSimulator):
    """A problem's conditions in double precision, for parameter vectors [draw, parameter]."""

    def __init__(self, problem, engine):
        super().__init__(problem, engine, single=False)

    def curves(self, name, sets, outputs=None):
        return super().curves(name, dict(zip(self.ids, sets.T, strict=True)), outputs)

    def request_for(self, name, outputs):
        return self.under(name, self.request(outputs))


def scenarios_for(country, settings, engine="batch", scenarios=(), *, closed_loop=False):
    """With the model's specification as its `spec`."""
    spec = specify(country, settings, scenarios)
    problem = problem_of(spec)
    problem = problem if closed_loop or engine == "batch" else problem.open_loop()
    found = Conditions(problem, problem.engine(engine))
    found.spec = spec
    return found


def spoil_the_batch_engine(monkeypatch):
    """Make all that it simulates 2% too large."""
    forward = Kernel.forward

    def wrong(*arguments, **options):
        values, features = forward(*arguments, **options)
        return 1.02 * values, features

    monkeypatch.setattr(Kernel, "forward", wrong)


def levels(quantities):
    return Outputs({id_: Output(quantity=id_) for id_ in quantities})


def sets_of(problem, **values):
    """One parameter set: the nominal one with a falling walk, and any values given."""
    values = {"walk_step_1": -0.3} | values
    pairs = zip(problem.parameters.ids, problem.parameters.nominal, strict=True)
    return np.array([[values.get(id_, nominal) for id_, nominal in pairs]])


def with_telling_terms(folder, tmp_path, **values):
    """Give a folder five-week terms, and deaths that show them. Returns the settings' text."""
    text = SMALL_SETTINGS.replace("dispersion = 10", "dispersion = 150")
    weeks = pd.date_range("2020-01-06", "2020-12-28", freq="5W-MON").date
    statuses = np.resize(["open", "break", "open", "closed"], len(weeks))
    pd.DataFrame({"date": weeks, "status": statuses}).to_csv(folder / "schools.csv", index=False)
    (folder / "serosurveys.csv").unlink()
    model = scenarios_for(load_country(folder), settings_from(text, tmp_path))
    curves = model.curves("observed", sets_of(model.problem, walk_step_1=0, **values))
    deaths = np.random.default_rng(0).poisson(curves["deaths"][0])
    table = pd.DataFrame({"date": model.spec.dates, "deaths": deaths})
    table.to_csv(folder / "deaths.csv", index=False)
    return text


def gap(ours, right):
    """The largest difference as a share of the peak."""
    return np.abs(np.asarray(ours) - np.asarray(right)).max() / np.abs(right).max()


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


read_record = RUNS.read


def write_record(folder, record):
    """The folder loses its manifest, which would show the edit."""
    without_manifests(folder)
    write_json(folder / "run.json", record)


def effects_in(folder):
    return pd.read_csv(folder / "effects.csv", keep_default_na=False)


def without_manifests(folder):
    """So that a test can edit a record."""
    for path in folder.rglob(MANIFEST_FILE):
        path.unlink()


def under(preset, file):
    """The settings of a file that names `appendix`, over another preset."""
    (other := file.with_stem(preset)).write_text(file.read_text().replace("appendix", preset))
    return load_settings(file=other)


def tiny_evidence(tmp_path, more=""):
    return settings_from(f"{TINY_EVIDENCE}\n{more}", tmp_path)


OPEN = [{"schools": "open"}]
AUTUMN = [{"from": "2020-09-02", "to": "2020-10-30", "schools": "closed"}]


def rule(watch="hospital_occupancy", above=20, below=10, **more):
    return {"watch": watch, "close_above": above, "reopen_below": below, **more}


def workbook(rows, cover=False):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    page = book.create_sheet("database") if cover else book.active
    for row in rows:
        page.append(row)
    book.save(buffer)
    return buffer.getvalue()


def by_day(counts, step=1, header="date,deaths", more="", start=date(2020, 3, 1)):
    """The text of a table."""
    rows = (f"{start + timedelta(step * n)},{count}{more}\n" for n, count in enumerate(counts))
    return f"{header}\n{''.join(rows)}"


def day_by_day(table, column="deaths"):
    """An imported table's counts by ISO date, each spread evenly over its days."""
    ends = table["end" if "end" in table else "date"]
    spans = map(pd.date_range, table.get("start", ends), ends)
    parts = (pd.Series(n / len(days), days) for n, days in zip(table[column], spans, strict=True))
    return pd.concat(parts).rename(lambda day: str(day.date()))


def measured(folder, preset="evidence"):
    """The rows of the measurement table that a folder gives, by their observable."""
    files = problem_files(specify(load_country(folder), load_settings(preset)))
    table = pd.read_csv(io.BytesIO(files["measurements.tsv"]), sep="\t")
    groups = table.groupby("observableId")
    return {id_: rows.reset_index(drop=True) for id_, rows in groups if "prior_of" not in id_}
