"""A run of the United Kingdom, which has no data by age, beside what was measured in England.

python benchmarks/united_kingdom.py RESULTS
"""

import sys

import xarray as xr

from epistrata.analysis import load_results
from epistrata.analysis.report.numbers import interval
from epistrata.analysis.summaries import summarise


def main() -> None:
    results = load_results(sys.argv[1])
    outputs = results.outputs("observed")
    people = xr.DataArray([band.population for band in results.spec.bands], [outputs["age"]])

    def infected(ages: list[str] | slice, first: str, last: str) -> xr.DataArray:
        own = outputs["infections"].sel(age=ages, day=slice(first, last))
        return own.sum(("day", "age")) / people.sel(age=ages).sum()

    figures = {}
    for days in (("2020-09-01", "2020-12-31"), ("2021-09-01", "2021-11-30")):
        for ages in (["5-11"], ["12-17"], ["0-4", "5-11", "12-17"]):
            ratio = infected(ages, *days) / infected(["25-49"], *days)
            figures[f"{', '.join(ages)} over 25-49, {' to '.join(days)}"] = ratio
    for last in ("2020-06-30", "2020-07-31"):
        deaths = outputs["deaths"].sel(day=slice(None, last)).sum(("day", "age"))
        figures[f"Thousands of deaths to {last}"] = deaths / 1000
    figures["Infections a head"] = infected(slice(None), "2020-01-01", "2022-12-31")
    print(results.status)
    for name, draws in figures.items():
        print(f"{name}: {interval(summarise(draws.to_numpy()))}")


if __name__ == "__main__":
    main()
