"""The prior of completeness that excess deaths give, and the totals of reported deaths."""

import numpy as np
import pandas as pd
import pytest
from support import levels, measured, scenarios_for, sets_of, settings_from, tiny_evidence

from epistrata.generator import load_country, load_settings
from epistrata.generator.derive.completeness import completeness
from epistrata.generator.derive.specification import specify

MONTHS = pd.period_range("2020-01", "2022-12", freq="M")


@pytest.fixture
def prior_for(folder):
    """For 100 deaths that are reported a day, and this excess a day in each of three years."""
    days = pd.date_range("2020-03-01", "2022-12-31").date
    pd.DataFrame({"date": days, "deaths": 100}).to_csv(folder / "deaths.csv", index=False)

    def prior_for(excess, expected=100, settings=None):
        rates = {"excess": np.repeat(excess, 12), "expected": expected}
        table = pd.DataFrame(rates).mul(MONTHS.days_in_month, axis=0)
        table = table.assign(start=MONTHS.start_time.date, end=MONTHS.end_time.date)
        table.to_csv(folder / "excess_deaths.csv", index=False)
        spec = specify(load_country(folder), settings or load_settings())
        return completeness(spec)

    return prior_for


def test_it_is_centred_on_the_ratio_and_no_month_counts_twice(prior_for, folder):
    prior = prior_for([400, 400, 400])
    assert (prior.level.median, prior.level.sd) == pytest.approx((0.25, 0.2), abs=0.01)
    assert prior.step_means == pytest.approx(0, abs=0.05)
    start = load_settings().time.start.toordinal()
    rows = measured(folder)["excess_deaths"]
    used = prior.months["first"].min() - start, prior.months["last"].max() - start
    assert len(prior.months) + len(rows) == len(MONTHS)
    assert not rows["time"].between(*used).any()


def test_a_year_in_which_more_were_missed_tilts_the_steps(prior_for):
    assert prior_for([600, 200, 200]).step_means[:2].sum() == pytest.approx(np.log(3), abs=0.15)


@pytest.mark.parametrize(("excess", "expected"), [(-300, 100), (150, 20_000)])
def test_no_excess_or_one_that_is_lost_in_the_noise_means_complete_reports(
    prior_for, excess, expected
):
    assert prior_for([excess] * 3, expected).level.median == pytest.approx(1, abs=0.01)


def test_the_users_own_value_or_narrow_prior_prevails(prior_for, tmp_path):
    def level(text):
        settings = settings_from(f"observation.completeness = {text}", tmp_path, preset="evidence")
        return prior_for([400] * 3, settings=settings).level

    assert level("0.6") == 0.6
    assert level("{ median = 0.6, sd = 0.02 }").median == 0.6


def test_a_half_years_total_is_of_the_same_days_in_the_data_and_the_model(folder, tmp_path):
    deaths = pd.read_csv(folder / "deaths.csv")
    deaths["deaths"] = (10 * deaths["deaths"]).mask(deaths["date"].str.startswith("2020-10"))
    deaths.to_csv(folder / "deaths.csv", index=False)
    model = scenarios_for(load_country(folder), tiny_evidence(tmp_path))
    rows = model.problem.measurements
    total = next(row for row in rows if row.observable == "deaths_in_all_2")
    weeks = [row for row in rows if row.observable == "deaths" and 182 < row.time <= total.time]
    assert total.value == pytest.approx(sum(row.value for row in weeks))
    wanted = levels(["reported_deaths", "reports_counted_2"])
    rate, counted = (
        c[0] for c in model.curves("observed", sets_of(model.problem), wanted).values()
    )
    right = sum(np.trapezoid(rate[int(w.time) - w.days : int(w.time) + 1]) for w in weeks)
    assert counted[int(total.time)] == pytest.approx(right, rel=1e-3)
    assert counted[int(total.time)] < 0.97 * rate[183 : int(total.time)].sum()
