"""The CSV writer, against that of pandas and the reader of the standard library."""

import csv

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from fda_openmm._export import tables


def test_numbers_are_written_as_pandas_writes_them(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_CELLS_AT_ONCE", 20)
    rng = np.random.default_rng(1)
    table = pd.DataFrame(
        {
            "i": 2**60 + np.arange(11),
            "force, %s": rng.normal(size=11) * 10.0 ** rng.integers(-20, 20, 11),
            "single": rng.normal(size=11).astype(np.float32),
            "error": [np.nan, np.inf, -np.inf, -0.0, *range(7)],
            "frame": pd.array([None, *range(10)], "Int64"),
            "broken": np.arange(11) % 2 == 0,
            "type": pd.Categorical(["lj"] * 11),
        }
    )
    tables.write_csv([table.head(0), table.head(4), table.tail(7)], tmp_path / "a.csv")
    expected = table.to_csv(index=False, float_format="%.8g", lineterminator="\n")
    assert (tmp_path / "a.csv").read_text() == expected


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.text("a%s,\"'\r\n =+-@\tÅ"), min_size=1, max_size=5))
def test_labels_come_back_and_are_no_formulas(tmp_path_factory, labels):
    path = tmp_path_factory.mktemp("tables") / "a.csv"
    table = pd.DataFrame({"label": labels, "force": -1.5})
    tables.write_csv([table], path)
    with path.open(encoding="utf-8", newline="") as stream:
        _, *rows = csv.reader(stream)
    guarded = ["'" * label.startswith(tuple("=+-@\t\r")) + label for label in labels]
    assert rows == [[label, "-1.5"] for label in guarded]
    assert table.label.tolist() == labels
