"""`epistrata check PROBLEM`, and the limits on what a file may hold."""

import re
import resource
import zipfile

import numpy as np
import pytest
import yaml
from problems import supply_and_decay, write_problem, write_problem_2
from scipy import stats
from support import SHARED, call, edit, epistrata, needs_shared

from epistrata.analysis import Options
from epistrata.analysis.problem.loading import load_problem
from epistrata.analysis.results.fingerprint import Fingerprint

SUITE = sorted((SHARED / "petab-suite").glob("v*/*/_????.yaml"))
RIGHT = f"Log likelihood: {stats.norm.logpdf(1, 2 - np.exp(-1), 0.1):.6f}\n"


@pytest.fixture
def problem(tmp_path):
    return write_problem(
        tmp_path,
        supply_and_decay(),
        conditions=("", ("only",)),
        observables=("", ("level", "x", 0.1)),
        measurements=("", ("level", "only", 2, 1)),
        parameters=("", ("decay", "log", 0.1, 2, 0.5, 1)),
    )


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("path", SUITE, ids=lambda path: "-".join(path.parts[-3:-1]))
def test_a_case_of_the_petab_suite_has_its_log_likelihood(path):
    status, printed = call("check", path)
    right = yaml.safe_load(path.with_name(f"{path.stem}_solution.yaml").read_text())["llh"]
    assert (status, float(printed.split()[-1])) == (0, pytest.approx(right, abs=1e-6))


def test_the_log_likelihood_has_six_right_decimals(problem):
    status, printed = call("check", problem)
    assert (status, printed.endswith(RIGHT)) == (0, True)


def test_an_archive_is_read_as_it_is(problem, tmp_path):
    with zipfile.ZipFile(tmp_path / "p.omex", "w") as archive:
        for path in sorted(tmp_path.glob("*.[txy]*")):
            archive.write(path, f"./inner/{path.name}")
        archive.writestr("other.yaml", "a: b")
    assert "YAML files are: inner/problem.yaml, other.yaml" in call("check", tmp_path / "p.omex")[1]
    with zipfile.ZipFile(tmp_path / "p.omex", "a") as archive:
        entry = '<content location="./inner/problem.yaml" master="true"/>'
        archive.writestr("manifest.xml", f"<omexManifest>{entry}</omexManifest>")
    assert call("check", tmp_path / "p.omex")[1].endswith(RIGHT)


def test_every_fault_is_named_at_once_and_nothing_else(problem):
    for name, rows in {
        "parameters": ["supply lin 3 1 2 1", "noise lg 0 1 1 1"],
        "observables": ["broken x+*2 noise", "unknown z 1"],
        "measurements": ["broken only 1 1", "levl only 1 1", "level only soon 1"],
    }.items():
        with problem.with_name(f"{name}.tsv").open("a") as file:
            file.writelines(row.replace(" ", "\t") + "\n" for row in rows)
    status, printed = call("check", problem)
    expected = [
        "parameters.tsv line 3: supply: Lower bound must be less",
        "parameters.tsv line 4: noise: its parameterScale must be",
        r'observables.tsv line 3: observableFormula: the formula "x\+\*2" cannot be read',
        'measurements.tsv line 4: there is no observableId "levl". Did you mean "level"',
        'measurements.tsv line 5: the time "soon"',
        "Missing parameter.*'z'",
    ]
    lines = printed.splitlines()[1:]
    assert (status, len(lines)) == (1, len(expected)), printed
    assert all(map(re.search, expected, lines)), printed


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("problem.yaml", "[model.xml]", "[model.xml, model.xml]", "several models"),
        ("problem.yaml", "[model.xml]", "['http://127.0.0.1:9/m.xml']", "only local files"),
        ("problem.yaml", "conditions.tsv", "condition.tsv", "condition.tsv, and there is no such"),
        ("problem.yaml", "version: 1", "version: 3", "other than PEtab's 1 and 2"),
        ("measurements.tsv", "\ttime", "\tday", "has no column time"),
        ("measurements.tsv", "\ttime", ",time", "more cells than its header"),
        ("measurements.tsv", "only", "", "line 2: the simulationConditionId is blank"),
        ("parameters.tsv", "\t2\t", "\t2,000\t", 'line 2: the upperBound "2,000" is not a number'),
        ("parameters.tsv", "0.5", "", "decay: give it a nominalValue"),
        ("model.xml", "<ci> supply", "<ci> suply", "model.xml line .*suply"),
        ("observables.tsv", "0.1", "x - 2", "no finite log likelihood"),
    ],
)
def test_a_fault_is_named(name, old, new, expected, problem):
    edit(problem.with_name(name), old, new)
    status, printed = call("check", problem)
    assert (status, bool(re.search(expected, printed))) == (1, True), printed


def test_what_is_valid_but_cannot_be_fitted(tmp_path):
    path = write_problem_2(
        tmp_path,
        supply_and_decay(),
        parameter=[
            ("decay", 0, "inf", 0.5, "true", "", ""),
            ("supply", 0, "inf", 1, "true", "gamma", "2;1"),
        ],
        observable=[("level", "x", 0.1)],
        measurement=[("level", "", 2, 1)],
    )
    status, printed = call("check", path)
    assert (status, printed.endswith(RIGHT)) == (0, True)
    assert "supply lacks a bound, so it is kept to its prior's 0 to 31.1" in printed
    assert "decay: give it finite bounds" in call("fit", path, "--out", tmp_path / "out")[1]
    path.write_text(path.read_text() + "\nextensions: {sciml: {version: 1, required: true}}")
    assert 'needs the extension "sciml"' in call("check", path)[1]


@pytest.mark.parametrize(
    ("version", "old", "new", "expected"),
    [
        (4, "<reaction ", '<reaction fast="true" ', 'model.xml line LINE: "r1" is a fast reaction'),
        (1, "<kineticLaw>", '<kineticLaw timeUnits="time">', "Level 3 has no timeUnits"),
    ],
)
def test_what_level_3_would_drop_is_refused(version, old, new, expected, problem, tmp_path):
    builder = supply_and_decay()
    builder.species("dye", 8)
    builder.reaction("dye", None, "decay * dye")
    assert builder.document.setLevelAndVersion(2, version, False)
    text = builder.text().replace(' fast="false"', "")
    problem.with_name("model.xml").write_text(text.replace(old, new))
    status, printed = call("fit", problem, "--out", tmp_path / "out")
    line = text[: text.index("<reaction ")].count("\n") + 1
    assert (status, expected.replace("LINE", str(line)) in printed) == (1, True), printed


def applied(name, *operands):
    return f"<apply>{name}{''.join(operands)}</apply>"


DECAY, NINE, POWER = "<ci> decay </ci>", '<cn type="integer">9</cn>', "<power/>"
MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">'
DOUBLINGS = "".join(
    f'<functionDefinition id="f{n}">{MATH}<lambda><bvar><ci>a</ci></bvar>'
    + applied("<plus/>", *[applied(f"<ci>f{n - 1}</ci>", "<ci>a</ci>") if n else "<ci>a</ci>"] * 2)
    + "</lambda></math></functionDefinition>"
    for n in range(40)
)
ALIASES = "a0: &a0 [x]\n" + "".join(
    f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 10)}]\n" for n in range(1, 11)
)
PAST_A_LIMIT = {
    "deep MathML": (
        "model.xml",
        DECAY,
        "<apply><sin/>" * 20_000 + DECAY + "</apply>" * 20_000,
        "200 levels",
    ),
    "wide MathML": ("model.xml", DECAY, applied("<plus/>", DECAY * 50_000), "5,000 operands"),
    "MathML's powers": (
        "model.xml",
        DECAY,
        applied(POWER, NINE, applied(POWER, NINE, NINE)),
        "1e308",
    ),
    "functions": (
        "model.xml",
        "<listOfCompartments>",
        f"<listOfFunctionDefinitions>{DOUBLINGS}</listOfFunctionDefinitions><listOfCompartments>",
        "200,000 terms",
    ),
    "entities": ("model.xml", "<sbml ", '<!DOCTYPE a [<!ENTITY b "c">]><sbml ', "XML entity"),
    "powers": ("observables.tsv", "\tx", "\t9^9^9^9", "1e308"),
    "exponentials": ("observables.tsv", "\tx", "\texp(exp(exp(100 + x - x)))", "1e308"),
    "exponent": ("observables.tsv", "\tx", "\tx * 1e999999999", "3 in its exponent"),
    "brackets": ("observables.tsv", "\tx", "\t" + "(" * 3000 + "x" + ")" * 3000, "30 levels"),
    "operations": ("observables.tsv", "\tx", "\tx" + "+x" * 5000, "1,000 operations"),
    "nested operations": ("observables.tsv", "\tx", "\tx" + "^x" * 150, "nests over 100"),
    "characters": ("observables.tsv", "\tx", "\t" + "x" * 200_000, "100,000 characters"),
    "aliases": ("problem.yaml", "format_version", f"{ALIASES}format_version", "2,000,000 values"),
    "deep YAML": ("problem.yaml", "version: 1", "version: " + "[" * 100_000, "32 levels"),
    "large YAML": (
        "problem.yaml",
        "format_version",
        "#" * 300_000 + "\nformat_version",
        "262,144 bytes",
    ),
    "dotted key": ("likelihood.toml", "", "a." * 2000 + "a = 1", "32 levels"),
    "deep TOML": ("likelihood.toml", "", "a = " + "[" * 5000 + "]" * 5000, "32 levels"),
    "digits": ("likelihood.toml", "", "format = " + "9" * 5000, "100 digits"),
    "hexadecimal": ("likelihood.toml", "", "format = 0x" + "f" * 5000, "100 digits"),
    "large TOML": ("likelihood.toml", "", "#" * 3_000_000, "2,097,152 bytes"),
    "deep JSON": ("run.json", "", "[" * 100_000, "32 levels"),
    "JSON's digits": ("run.json", "", '{"format": ' + "9" * 5000 + "}", "100 digits"),
    "archive": ("p.omex", "", "", "unpacks to over"),
}


def capped():
    resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (60, 60))


@pytest.mark.slow
@pytest.mark.parametrize("case", PAST_A_LIMIT)
def test_a_file_past_a_limit_is_refused_under_a_cap_on_memory_and_time(case, problem):
    name, old, new, expected = PAST_A_LIMIT[case]
    path = problem.with_name(name)
    path.write_text(path.read_text().replace(old, new, 1) if old else new)
    if name == "p.omex":
        with zipfile.ZipFile(
            problem := path, "w", zipfile.ZIP_DEFLATED, compresslevel=1
        ) as archive:
            archive.writestr("problem.yaml", bytes(300_000_000))
    command = ("effects", path.parent) if name == "run.json" else ("check", problem)
    done = epistrata(*command, preexec_fn=capped)
    assert (done.returncode, expected in done.stderr, "Traceback" in done.stderr) == (
        1,
        True,
        False,
    ), done.stderr[-500:]


def test_a_file_within_the_limits_is_simulated(problem):
    edit(problem.with_name("model.xml"), DECAY, "<apply><abs/>" * 180 + DECAY + "</apply>" * 180)
    edit(problem.with_name("observables.tsv"), "\tx", "\t(x" + " + x" * 899 + ") / 900")
    assert call("check", problem)[1].endswith(RIGHT)


def test_a_saved_calibration_does_not_stand_for_a_problem_with_other_conditions(problem):
    keys = set()
    for supply in (1, 2):
        problem.with_name("conditions.tsv").write_text(f"conditionId\tsupply\nonly\t{supply}\n")
        keys.add(Fingerprint.of(load_problem(problem), Options()).key)
    assert len(keys) == 2
