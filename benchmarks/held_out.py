"""The scores of several `epistrata validate` folders together.

python benchmarks/held_out.py FOLDER...
"""

import sys
from pathlib import Path

import pandas as pd

from epistrata.analysis.validation.scores import summary

if __name__ == "__main__":
    table = pd.concat(pd.read_csv(Path(folder, "predictions.csv")) for folder in sys.argv[1:])
    # A fit that was made again counts in place of the one that had not converged.
    # Two surveys can share a date, so their values tell them apart.
    table = table.drop_duplicates(
        ["country", "check", "origin", "model", "stream", "date", "observed"], keep="last"
    )
    table = table.reset_index(drop=True)
    print(summary(table, ["stream"]).round(3).to_string(index=False))
    print(summary(table, ["country", "stream"]).round(3).to_string(index=False))
    bias = table.assign(ratio=table["q500"] / table["observed"]).query("converged and observed > 0")
    print("Predicted over observed, at the median:")
    print(bias.groupby(["stream", "model"])["ratio"].median().round(2).to_string())
