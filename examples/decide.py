"""Put three questions to finished results: a calendar, a rule, and the best calendar.

Run `epistrata run example` first, and then: python examples/decide.py results/example
"""

import sys

from epistrata.analysis import add_scenario, plan

results = sys.argv[1]
autumn = {"from": "2020-10-05", "to": "2020-11-01", "schools": "closed"}
rule = {"watch": "hospital_occupancy", "close_above": 20, "reopen_below": 10}

for scenario in (
    {"name": "closed-in-october", "change": [autumn]},
    {"name": "by-rule", "rule": [rule], "reaction": "estimated"},
):
    effects = add_scenario(results, scenario, quiet=True)
    print(effects.query("measure == 'absolute'")[["scenario", "outcome", "q025", "q50", "q975"]])

best = plan(results, weeks=10, minimise="deaths", name="best-ten-weeks", quiet=True)
print(best[["scenario", "weeks", "mean", "share_better"]])
