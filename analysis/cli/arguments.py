"""The commands and their flags."""

from argparse import ArgumentParser
from importlib.metadata import version
from pathlib import Path
from typing import Any


def make_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="epistrata",
        description="What closing schools did to a country's COVID-19 epidemic.",
        epilog="Start with: epistrata run example",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"epistrata {version('epistrata')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> ArgumentParser:
        description = f"{summary[0].upper()}{summary[1:]}."
        return commands.add_parser(name, help=summary, description=description, allow_abbrev=False)

    run = command("run", "calibrate a country and report what its closures did")
    _country(run)
    _model(run)
    run.add_argument("--out", type=Path, metavar="DIR", help="default: results/COUNTRY")
    _calibration(run)
    _machine(run)

    generate = command("generate", "write the model as SBML and its data as PEtab")
    _country(generate)
    _model(generate)
    generate.add_argument("--out", type=Path, metavar="DIR", required=True, help="where to write")

    simulate = command("simulate", "write the daily outputs at given parameter values")
    _country(simulate)
    _model(simulate)
    simulate.add_argument(
        "--parameters", type=Path, metavar="FILE", help="a table of parameterId and nominalValue"
    )
    simulate.add_argument(
        "--scenario",
        default="observed",
        metavar="NAME",
        help="observed (default), schools-open, closure-N-open, or a scenario's TOML file",
    )
    simulate.add_argument(
        "--all-outputs",
        action="store_true",
        help="add infections by age and strain, and the reproduction number",
    )
    _engine(simulate)
    simulate.add_argument("--out", type=Path, metavar="FILE", required=True, help="a CSV file")

    scenario = command("scenario", "answer your own scenario from finished results")
    scenario.add_argument("results", type=Path, metavar="RESULTS", help="a results folder")
    scenario.add_argument("file", type=Path, metavar="FILE", help="the scenario, in TOML")
    _engine(scenario)
    _machine(scenario)

    compare = command("compare", "set finished runs side by side")
    compare.add_argument("folders", type=Path, nargs="+", metavar="DIR", help="results folders")
    compare.add_argument(
        "--scenario", default="schools-open", metavar="NAME", help="default: %(default)s"
    )
    compare.add_argument(
        "--out",
        type=Path,
        default=Path("results/comparison"),
        metavar="DIR",
        help="default: %(default)s",
    )
    return parser


def _country(parser: ArgumentParser) -> None:
    parser.add_argument(
        "country",
        metavar="COUNTRY",
        help="a code or name (FRA, Kenya), a country folder, or the synthetic 'example'",
    )


def _model(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--data", type=Path, metavar="DIR", help="a copy of the study's data; default: download it")
    add("--preset", metavar="NAME", help="appendix (default), published or draft")
    add("--analysis", choices=("base", "no-mobility", "household"), help="default: base")
    add("--settings", type=Path, metavar="FILE", help="a TOML file that overrides the preset")


def _engine(parser: Any) -> None:
    parser.add_argument(
        "--engine", choices=("batch", "amici"), default="batch", help="default: batch"
    )


def _calibration(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("calibration")
    add = group.add_argument
    _engine(group)
    add(
        "--sampler",
        choices=("nuts", "adaptive-metropolis"),
        help="default: nuts, or adaptive-metropolis with --engine amici",
    )
    add("--seed", type=int, metavar="N", help="the same seed repeats a run; default: 1")
    add("--max-minutes", type=float, metavar="M", help="stop sampling after this long; default: 10")
    add("--max-draws", type=int, metavar="N", help="stop each chain after this many draws")
    add("--chains", type=int, metavar="N", help="default: 8, or 4 with --engine amici")
    add("--starts", type=int, metavar="N", help="searches; default: 16, or 4 with --engine amici")
    add(
        "--recipe",
        choices=("default", "appendix", "draft"),
        help="calibrate as one of the papers did, in place of the above",
    )
    add("--evaluations", type=int, metavar="N", help="for each search of a recipe; default: 10000")
    add(
        "--iterations",
        type=int,
        metavar="N",
        help="for each chain of a recipe; default: the paper's",
    )


def _machine(parser: ArgumentParser) -> None:
    parser.add_argument("--cores", type=int, metavar="N", help="default: all")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
