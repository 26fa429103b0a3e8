"""England fitted up to July 2021: the source of the default's priors, and a held-out check.

python benchmarks/england_held_out.py FOLDER

FOLDER is the country folder that `make england` builds.
"""

import sys
from datetime import date
from pathlib import Path

import numpy as np

from epistrata.analysis.calibrate.driver import calibrate
from epistrata.analysis.calibrate.target import prepare
from epistrata.analysis.options import Options
from epistrata.analysis.problem.loading import problem_of
from epistrata.analysis.report.numbers import interval
from epistrata.analysis.summaries import summarise, thin
from epistrata.analysis.validation.held_out import known_on
from epistrata.analysis.workers import Workers
from epistrata.generator import load_country, load_settings
from epistrata.generator.derive.ages import shares_of_bands
from epistrata.generator.derive.specification import specify
from epistrata.generator.model import names
from epistrata.generator.settings.schema import Time

LAST_FITTED, AUTUMN = date(2021, 7, 31), (date(2021, 9, 1), date(2021, 11, 30))
# The share infected in that autumn, by inc2prev from the infection survey.
MEASURED = {(2, 10): 0.39, (11, 15): 0.54, (25, 49): 0.13}


def main() -> None:
    settings = load_settings(file=Path(__file__).parents[1] / "examples/england/settings.toml")
    time = Time(start=settings.time.start, end=AUTUMN[1])
    country = known_on(load_country(sys.argv[1]), LAST_FITTED)
    spec = specify(country, settings.model_copy(update={"time": time}))
    with Workers(1) as workers:
        target = prepare(problem := problem_of(spec), Options(), workers)
        calibration = calibrate(target, workers, check_with_amici=False)
    print(calibration.record.sampling.status)
    for id_, draws in calibration.named.items():
        if id_.startswith(("school_", "secondary_", "susceptibility_")):
            print(f"{id_}: {interval(summarise(draws))}, sd of its log {np.log(draws).std():.2f}")

    days, ids = (
        np.arange(time.day(AUTUMN[0]), time.last_day + 1.0),
        map(names.onsets_in, spec.bands),
    )
    request = problem.request(next(iter(problem.likelihood.times)), list(ids), days)
    sets = np.concatenate(thin(calibration.values, 400))
    infected = target.engine.simulator(request).checked_values(sets).sum(axis=1)
    people, shares = np.array([band.population for band in spec.bands]), {}
    for ages in MEASURED:
        weights = shares_of_bands(spec.people, spec.settings, [ages])
        shares[ages] = infected @ weights / (people @ weights)
    *children, adults = MEASURED
    for ages in children:
        ratio, right = summarise(shares[ages] / shares[adults]), MEASURED[ages] / MEASURED[adults]
        print(f"Aged {ages[0]} to {ages[1]}, over adults: {interval(ratio)}, for {right:.1f}")


if __name__ == "__main__":
    main()
