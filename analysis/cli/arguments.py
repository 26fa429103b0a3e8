"""The commands and their flags."""

from argparse import SUPPRESS, Action, ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from epistrata.generator.settings.streams import STREAM_NAMES

type AddCommand = Callable[[str, str], ArgumentParser]
"""Takes the handler, as module.function, and a summary. The function's name is the command's."""


class _Words(Action):
    """It gathers the words between commas, from every use of its flag."""

    def __call__(self, _: object, arguments: Namespace, typed: Any, flag: object = None) -> None:
        words = filter(None, map(str.strip, ",".join(typed).split(",")))
        setattr(arguments, self.dest, [*(getattr(arguments, self.dest) or ()), *words])


_LISTS: dict[str, Any] = {"nargs": "+", "action": _Words, "metavar": "A,B"}
_ANALYSES = ("base", "no-mobility", "household")
_GROUPS = {
    "What closing schools did, and what other choices would have done": (
        "run effects explore scenario plan"
    ),
    "Your own data": "init import check",
    "Many runs": "run-all compare validate pool",
    "Models and other tools": "generate simulate export fit",
    "The companion studies": "ethiopia serosurvey ifr",
    "This machine": "doctor",
}


def make_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="epistrata",
        description="A model of school closures in a country's COVID-19 epidemic.",
        usage="%(prog)s [-h] [--version] COMMAND ...",
        epilog="Start with `epistrata run example`. Every command has its own --help.",
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"epistrata {version('epistrata')}")
    commands = parser.add_subparsers(
        prog=parser.prog, required=True, metavar="COMMAND", help=SUPPRESS
    )
    summaries = {}

    def command(handler: str, summary: str) -> ArgumentParser:
        name = handler.split(".")[1].rstrip("_").replace("_", "-")
        description = f"{summary[0].upper()}{summary[1:]}."
        added = commands.add_parser(name, description=description, allow_abbrev=False)
        added.set_defaults(handler=handler)
        summaries[name] = summary
        return added

    _study_commands(command)
    _evidence_commands(command)
    _own_data_commands(command)
    _companion_commands(command)
    doctor = command("doctor.doctor", "report the compiler, the versions and the caches")
    meaning = "first delete compiled models and downloads: all (default), or one cache"
    caches = ("all", "amici", "batch", "study")
    doctor.add_argument("--clear", nargs="?", const="all", choices=caches, help=meaning)
    # argparse cannot put commands in groups, so the description lists them.
    for title, names in _GROUPS.items():
        lines = "".join(f"\n  {name:<12}{summaries[name]}" for name in names.split())
        parser.description = f"{parser.description}\n\n{title}:{lines}"
    return parser


def _study_commands(command: AddCommand) -> None:
    run = command("study.run", "calibrate a country and report what its closures did")
    _country(run)
    _out(run, "DIR", "default: results/COUNTRY")
    _calibration(run)
    _machine(run)

    _world_command(command)

    _decision_commands(command)

    compare = command("study.compare", "set finished runs side by side")
    compare.add_argument("folders", type=Path, nargs="+", metavar="DIR", help="results folders")
    compare.add_argument(
        "--scenario", default="schools-open", metavar="NAME", help="default: %(default)s"
    )
    _out(compare, "DIR", "default: %(default)s", default=Path("results/comparison"))

    generate = command("study.generate", "write the model as SBML and its data as PEtab")
    _country(generate)
    _out(generate, "DIR", "where to write", required=True)

    simulate = command("study.simulate", "write the daily outputs at given parameter values")
    _country(simulate)
    add = simulate.add_argument
    add("--parameters", type=Path, metavar="FILE", help="a table of parameterId and nominalValue")
    meaning = "observed (default), schools-open, closure-N-open, or a scenario's TOML file"
    add("--scenario", default="observed", metavar="NAME", help=meaning)
    add("--all-outputs", action="store_true", help="add ages, strains and the reproduction number")
    _engine(simulate)
    _out(simulate, "FILE", "a CSV file", required=True)

    export = command("study.export", "pack results for other tools, as a COMBINE archive")
    export.add_argument("results", type=Path, metavar="RESULTS", help="a results folder")
    _out(export, "FILE", "default: RESULTS.omex")
    for parser in (generate, export):
        parser.add_argument(
            "--petab-version", type=int, choices=(1, 2), default=1, help="default: 1"
        )


def _decision_commands(command: AddCommand) -> None:
    explore = command("decisions.explore", "redraw the calendar in a browser, and see the answer")
    scenario = command("decisions.scenario", "answer your own scenario from finished results")
    plan = command("decisions.plan", "find the best calendar for a number of weeks out of school")
    effects = command("effects.effects", "give effects between any two dates, or by age")
    for parser in (explore, scenario, plan, effects):
        parser.add_argument("results", type=Path, metavar="RESULTS", help="a results folder")

    add = effects.add_argument
    add("--scenario", metavar="NAME", help="or a TOML file; default: all in effects.csv")
    add("--from", metavar="DATE", help="the first day that counts; default: the model's first")
    add("--until", metavar="DATE", help="the last day that counts; default: the model's last")
    add("--by", choices=("age",), help="a row for each age band, with no total")
    _out(effects, "FILE", "write the table as CSV too")

    add = explore.add_argument
    add("--port", type=int, default=0, metavar="N", help="default: any that is free")
    add("--no-browser", dest="open_browser", action="store_false", help="only print the address")

    meaning = "the scenario, in TOML; without it, all that are new or changed in RESULTS/scenarios"
    scenario.add_argument("file", type=Path, nargs="?", metavar="FILE", help=meaning)
    _engine(scenario)

    add = plan.add_argument
    meaning = "the most weeks out of school, or 'observed'; without it, the frontier is drawn"
    add("--weeks", type=_weeks, metavar="N", help=meaning)
    outcomes = ("deaths", "infections", "years_of_life_lost", "peak_hospital_occupancy")
    meaning = f"{', '.join(outcomes)}; default: %(default)s"
    add("--minimise", choices=outcomes, default="deaths", metavar="OUTCOME", help=meaning)
    add(
        "--name", metavar="NAME", help="of the scenario or the frontier; default: after the outcome"
    )
    meaning = "the shortest closure, and the least time between two; default: %(default)s"
    add("--at-least-weeks", type=int, default=2, metavar="N", help=meaning)
    meaning = "plan only these schools, and leave the others as they were"
    add("--level", choices=("primary", "secondary"), help=meaning)

    meaning = "a folder with the UN's death rates and the beds, for results that lack them"
    for parser in (explore, scenario, plan):
        parser.add_argument("--evidence", type=Path, metavar="DIR", help=meaning)
    for parser in (scenario, plan, effects):
        _machine(parser)


def _weeks(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.strip().lower()


def _world_command(command: AddCommand) -> None:
    world = command("world.run_all", "run the study's 74 countries, or any others, and sum them up")
    add = world.add_argument
    add("--countries", help="codes, names, country folders or all; default: the 74", **_LISTS)
    _data(world)
    _settings(world, help="base (default), no-mobility, household, or all", **_LISTS)
    _out(world, "DIR", "default: %(default)s", default=Path("results/world"))
    meaning = "default: sample, the first of every 25 countries"
    add("--amici-check", choices=("sample", "all", "none"), default="sample", help=meaning)
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster; default: work on this machine")
    _calibration(world)
    _machine(world)


def _evidence_commands(command: AddCommand) -> None:
    validate = command("evidence.validate", "score a model on data that it was not fitted to")
    add = validate.add_argument
    add(
        "countries",
        nargs="+",
        action=_Words,
        metavar="COUNTRY",
        help="codes, names or country folders",
    )
    _data(validate)
    _settings(validate, presets="evidence (default), published or draft, beside appendix")
    meaning = "future, hospital, surveys, prevalence, cases, placebo, or all (default)"
    add("--checks", help=meaning, **_LISTS)
    add("--dates", help="from which to forecast; default: four, evenly spaced", **_LISTS)
    _out(validate, "DIR", "default: %(default)s", default=Path("results/validation"))

    pool = command("pooling.pool", "estimate the effect of schools from many countries' runs")
    add = pool.add_argument
    add("runs", type=Path, metavar="DIR", help="a folder of results with infections by age")
    add("--analysis", choices=_ANALYSES, default="base", help="default: base")
    meaning = "simulated, placebo, all (default) or none; each fits every country again"
    add("--checks", help=meaning, **_LISTS)
    meaning = "the multiplier of the simulated countries; default: %(default)s"
    add("--known", type=float, default=1.5, metavar="M", help=meaning)
    meaning = "how much later the placebo calendars fall; default: %(default)s"
    add("--placebo-weeks", type=int, default=6, metavar="N", help=meaning)
    _out(pool, "DIR", "default: %(default)s", default=Path("results/pool"))
    for parser in (validate, pool):
        _calibration(parser)
        _machine(parser)


_PUBLISHERS = {
    "population": "the UN's World Population Prospects, whole or for each sex",
    "contacts": "Prem et al., conmat, socialmixr or epydemix: files or their folder",
    "schools": "UNESCO, or OxCGRT as for --school-orders",
    "school_orders": "OxCGRT: a long file, or the wide ones of levels and flags",
    "mobility": "Google",
    "vaccination": "Our World in Data",
    "first_doses": "Our World in Data",
    "life_table": "the UN's death rates, a file for each sex",
    "beds": "DAEDALUS's hospital capacity",
    "holidays": "",
}
_OF_SEVERAL_FILES = (*list(_PUBLISHERS)[:4], "life_table", "all_serosurveys", "excess_deaths")


def _own_data_commands(command: AddCommand) -> None:
    init = command("own_data.init", "write a country folder to edit")
    init.add_argument("folder", type=Path, metavar="DIR", help="a new folder")
    init.add_argument("--from", dest="model", metavar="COUNTRY", help="start with its tables")
    init.add_argument("--preset", metavar="NAME", help="whose tables it gets; default: evidence")
    meaning = "a TOML file; a study country gets the tables that it asks for"
    init.add_argument("--settings", type=Path, metavar="FILE", help=meaning)
    _data(init)

    importer = command("importing.import_", "read publishers' files into a country folder")
    add = importer.add_argument
    add("country", metavar="COUNTRY", help="a name, or a two- or three-letter code")
    _out(importer, "DIR", "the country folder; only the imported tables change", required=True)
    for table, publishers in (STREAM_NAMES | _PUBLISHERS).items():
        meaning = f"from {publishers}, or " * bool(publishers) + "a plain table"
        how: Any = (
            {"nargs": "+", "action": "extend"} if table in _OF_SEVERAL_FILES else {"nargs": 1}
        )
        add(f"--{table.replace('_', '-')}", type=Path, metavar="F", help=meaning, **how)
    add("--region", metavar="NAME", help="a state, province or other part; the folder remembers it")
    add("--people", type=float, metavar="N", help="scale the population by age to this total")
    add("--checked", nargs="+", metavar="TABLE", help="accept these tables though they look wrong")
    add("--subnational", action="store_true", help="allow regional and local serosurveys")
    _table_flags(importer)
    importer.set_defaults(typed=None)

    check = command("checking.check", "list every fault of a country folder or a PEtab problem")
    meaning = "a country folder, code or name, or a PEtab problem's YAML file or COMBINE archive"
    check.add_argument("source", type=Path, metavar="SOURCE", help=meaning)
    meaning = "write a page that plots every input; default: %(const)s"
    page = Path("inputs.html")
    check.add_argument("--draw", type=Path, nargs="?", const=page, metavar="FILE", help=meaning)
    _data(check)
    _settings(check)


def _table_flags(importer: ArgumentParser) -> None:
    group = importer.add_argument_group(
        "how to read a table; a refusal says which of these it needs"
    )
    add = group.add_argument
    several: dict[str, Any] = {"action": "append", "default": []}
    add("--column", metavar="OURS=THEIRS", help="like deaths=Todesfaelle", **several)
    meaning = "only these rows, or with != only the others; repeat it for more values"
    add("--where", metavar="COLUMN=VALUE", help=meaning, **several)
    add("--sum-over", metavar="COLUMN", help="add up the rows that it tells apart", **several)
    add("--repeats", choices=("add", "drop"), help="rows that nothing tells apart")
    add("--ages", help="what labels mean, like 0=all,09=0-9", **_LISTS)
    meaning = "each age group has a column, whose header may have a start such as age_"
    add("--ages-across", nargs="?", const="", metavar="START", help=meaning)
    add("--first-date", metavar="DATE", help="for a table with no dates: its first row's last day")
    add("--every", type=int, metavar="DAYS", help="the days in each of its rows")
    add("--cumulative", action="store_true", help="the counts are running totals")
    add("--rolling", type=int, metavar="DAYS", help="each count is of so many days, to its date")
    add("--per", type=float, metavar="N", help="the values are rates per so many people")
    add("--time-zone", metavar="ZONE", help="in which times fall on their days, like Europe/Berlin")
    dates, numbers = (group.add_mutually_exclusive_group().add_argument for _ in range(2))
    dates("--day-first", action="store_const", const=True, help="3/4/2021 is 3 April")
    dates("--month-first", const=False, help="3/4/2021 is 4 March", **_stored_as("day_first"))
    numbers("--decimal-point", const=".", help="1.234 is about one", **_stored_as("decimal"))
    numbers("--decimal-comma", const=",", help="1,234 is about one", **_stored_as("decimal"))
    meaning = "negative counts; default: taken back from earlier days"
    add("--corrections", choices=("spread", "zero", "gap"), default="spread", help=meaning)
    meaning = "backlogs; default: spread over earlier days"
    add("--dumps", choices=("spread", "keep", "gap"), default="spread", help=meaning)
    add("--contact-ages", help="where each group of a square matrix starts", **_LISTS)
    add("--contacts-of", choices=("rows", "columns"), help="which of them make its contacts")


def _companion_commands(command: AddCommand) -> None:
    fit = command("problems.fit", "calibrate any PEtab problem, such as an edited copy of ours")
    fit.add_argument(
        "problem", type=Path, metavar="PROBLEM", help="its YAML file, or a COMBINE archive"
    )
    _out(fit, "DIR", "default: %(default)s", default=Path("results/fit"))

    ethiopia = command(
        "problems.ethiopia", "fit the three SEIR models of the Ethiopian serosurveys"
    )
    add = ethiopia.add_argument
    add("--model", choices=("seir", "two-populations", "variant"), help="default: all three")
    add("--hold-out", type=int, choices=(1, 2, 3), help="a round to leave out and predict")
    add(
        "--positivity", type=Path, metavar="FILE", help="date and positivity, for the variant model"
    )
    _out(ethiopia, "DIR", "default: %(default)s", default=Path("results/ethiopia"))
    for parser in (fit, ethiopia):
        _calibration(parser)
        _machine(parser)

    survey = command("companions.serosurvey", "estimate prevalence and incidence from a serosurvey")
    survey.add_argument("file", type=Path, metavar="FILE", help="counts, or a row for each test")
    for factor in ("group", "round"):
        survey.add_argument(f"--reference-{factor}", metavar="NAME", help="default: the first")
    _out(survey, "DIR", "default: %(default)s", default=Path("results/serosurvey"))
    _seed(survey)

    ifr = command("companions.ifr", "synthesise the infection fatality rate from many studies")
    add = ifr.add_argument
    add("file", type=Path, metavar="FILE", help="a table of studies, or the synthetic 'example'")
    meaning = "columns, or none; default: %(default)s"
    add("--covariates", default="aged65_pct,gdp_ppp", metavar="A,B", help=meaning)
    meaning = "a population's covariates; default: World, USA and EU"
    add("--predict", action="append", metavar="NAME=A,B", help=meaning)
    add("--priors", choices=("main", "wide"), default="main", help="default: main")
    add("--reliable-only", action="store_true", help="keep the studies with reliable_deaths = 1")
    _out(ifr, "DIR", "default: %(default)s", default=Path("results/ifr"))
    _seed(ifr)


def _stored_as(name: str) -> dict[str, Any]:
    return {"action": "store_const", "dest": name}


def _out(parser: ArgumentParser, kind: str, meaning: str, **options: Any) -> None:
    parser.add_argument("--out", type=Path, metavar=kind, help=meaning, **options)


def _country(parser: ArgumentParser) -> None:
    meaning = "a code or name (FRA, Kenya), a country folder, or the synthetic 'example'"
    parser.add_argument("country", metavar="COUNTRY", help=meaning)
    _data(parser)
    _settings(parser)
    add = parser.add_argument
    add("--ifr-prior", type=Path, metavar="DIR", help="take the IFR's prior from `epistrata ifr`")
    add("--gdp", type=float, metavar="N", help="GDP per head, for --ifr-prior")


def _data(parser: ArgumentParser) -> None:
    meaning = "a copy of the study's data; default: download it"
    parser.add_argument("--data", type=Path, metavar="DIR", help=meaning)
    meaning = "a folder with life tables and the evidence preset's files; default: download them"
    parser.add_argument("--evidence", type=Path, metavar="DIR", help=meaning)
    meaning = "fit without these sources or tables, such as excess_deaths; the results record it"
    parser.add_argument(
        "--without", nargs=1, action=_Words, default=[], metavar="NAME", help=meaning
    )


def _settings(
    parser: ArgumentParser,
    presets: str = "evidence (default), published, appendix or draft",
    **analysis: Any,
) -> None:
    add = parser.add_argument
    add("--preset", metavar="NAME", help=presets)
    one = {"choices": _ANALYSES, "help": "default: base"}
    add("--analysis", **(analysis or one))
    add("--settings", type=Path, metavar="FILE", help="a TOML file that overrides the preset")


def _engine(parser: Any) -> None:
    parser.add_argument(
        "--engine", choices=("batch", "amici"), default="batch", help="default: batch"
    )


def _calibration(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("calibration")
    add = group.add_argument
    add("--engine", choices=("batch", "amici"), help="default: batch, if it can take the model")
    samplers = ("hmc", "nuts", "adaptive-metropolis", "independence")
    add("--sampler", choices=samplers, help="default: hmc, or adaptive-metropolis on AMICI")
    _seed(group)
    meaning = "for warm-up and sampling; default: 20, or 40 on AMICI"
    add("--max-minutes", type=float, metavar="M", help=meaning)
    add("--max-draws", type=int, metavar="N", help="for each chain; 50 or fewer make a trial")
    add("--chains", type=int, metavar="N", help="default: 16, or 4 on AMICI")
    meaning = "searches; default: 40, or for a country 8, and 4 on AMICI"
    add("--starts", type=int, metavar="N", help=meaning)
    meaning = "calibrate as a paper did, in place of the above"
    add("--recipe", choices=("default", "appendix", "draft"), help=meaning)
    add("--evaluations", type=int, metavar="N", help="for each search of a recipe; default: 10000")
    add("--iterations", type=int, metavar="N", help="for each chain of a recipe; default: its own")


def _seed(parser: Any) -> None:
    parser.add_argument(
        "--seed", type=int, default=1, metavar="N", help="repeats a run; default: 1"
    )


def _machine(parser: ArgumentParser) -> None:
    parser.add_argument("--cores", type=int, metavar="N", help="default: all")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
