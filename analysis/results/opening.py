"""`Results` to and from a folder."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from epistrata.base.documents import Section
from epistrata.base.folders import locked
from epistrata.base.storage import digest_of, digests, read_bytes, write_file, write_files
from epistrata.generator.derive.specification import ModelSpec
from epistrata.generator.formats.petab import at_values
from epistrata.generator.importing.evidence import BACKGROUND, background_files
from epistrata.generator.inputs.country import files_of
from epistrata.generator.model.problem import with_conditions
from epistrata.generator.reading.country import folder_files, parse_tables

from . import files, migrations
from .answers import Answer
from .diagnostics import Diagnostics
from .files import ANSWER_FOLDER, INPUT_FOLDER, PROBLEM_FOLDER, SCENARIO_FOLDER
from .records import RECORD_FORMAT, RunRecord
from .results import REACTING, Results
from .scenario_files import saved_scenarios
from .store import Store

RUNS = Store("run", files.RECORD_FILE, RunRecord, editable=(f"{SCENARIO_FOLDER}/",))


class _Specification(Section):
    """What `specification.json` holds."""

    format: int = files.FORMAT
    model: ModelSpec


def load_results(path: str | Path) -> Results:
    """Open the results folder of `run`, or one of those of `run-all`, from any release."""
    with locked(folder := Path(path)):
        record = RUNS.read(folder)
        inputs = _recorded(folder, INPUT_FOLDER, record.input_sha256)
        problem = _recorded(folder, PROBLEM_FOLDER, record.problem_sha256)
        draws = files.read_posterior(folder, list(record.optimum))
        if record.format < RECORD_FORMAT:
            return migrations.released_results(folder, record, draws, inputs, problem)
        spec = files.read_json(_Specification, folder / files.SPECIFICATION_FILE, "run").model
        spec = spec.with_scenarios(*saved_scenarios(folder, spec.settings.time).values())
        diagnostics = files.read_json(Diagnostics, folder / files.DIAGNOSTICS_FILE, "run")
        paths = {n: folder / ANSWER_FOLDER / f"{n}.npz" for n in (*spec.scenario_names, REACTING)}
        answers = {name: Answer.read(path) for name, path in paths.items() if path.is_file()}
    return Results(folder, record, spec, draws, inputs, problem, diagnostics, answers)


def write_results(results: Results, draft: Path) -> None:
    """All that `load_results` reads, apart from the posterior and the user's scenarios."""
    assert results.diagnostics
    spec, answered = results.spec, results.record.answered
    own = (scenario for scenario in spec.scenarios if scenario.name in answered)
    problem = with_conditions(results.problem, spec.with_scenarios(*own))
    problem = at_values(problem, results.record.optimum)
    write_files(draft / INPUT_FOLDER, results.inputs)
    write_files(draft / PROBLEM_FOLDER, problem)
    for name, answer in results.answers.items():
        write_file(draft / ANSWER_FOLDER / f"{name}.npz", answer.to_bytes())
    specification = _Specification(model=spec.with_scenarios())
    files.write_json(draft / files.SPECIFICATION_FILE, specification, indent=None)
    files.write_json(draft / files.DIAGNOSTICS_FILE, results.diagnostics, indent=None)
    results = results.with_record(
        format=RECORD_FORMAT,
        input_sha256=digests(results.inputs),
        problem_sha256=digests(problem),
        equations_sha256=results.equations_sha256,
    )
    files.write_json(draft / files.RECORD_FILE, results.record)


def with_background(results: Results, evidence: Path | None, *, fetch: bool = False) -> Results:
    """With any life table and beds that they lack: from `inputs/`, `evidence` or a download."""
    lacking = [name for name in BACKGROUND if not files_of(name, results.inputs)]
    held = folder_files(results.folder / INPUT_FOLDER) if lacking else {}
    added = {file: held[file] for name in lacking for file in files_of(name, held)}
    if fetch or evidence:
        absent = [name for name in lacking if not files_of(name, added)]
        added |= background_files(results.spec.code, absent, evidence)
    if not added:
        return results
    tables = parse_tables(BACKGROUND, added, str(results.folder / INPUT_FOLDER))
    spec, inputs = results.spec.with_background(**tables), {**results.inputs, **added}
    # Years of life lost are a further outcome, which the stored answers lack.
    answers = {} if len(tables["life_table"]) else results.answers
    return replace(results, spec=spec, inputs=inputs, answers=answers)


def _recorded(folder: Path, part: str, recorded: Mapping[str, str]) -> dict[str, bytes]:
    """Only the files that were fitted, whatever else the user keeps beside them."""
    if names := [name for name, was in recorded.items() if digest_of(folder / part / name) != was]:
        raise files.edited(folder, [f"{part}/{name}" for name in names])
    return {name: read_bytes(folder / part / name) for name in recorded}
