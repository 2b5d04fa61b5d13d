import numpy as np
import pytest

from pepstream.engine.confidence.columns import objects
from pepstream.service.exports.cells import header_line, lines


def cells(column):
    return "".join(lines({"only": np.asarray(column)})).split("\n")[:-1]


def test_a_table_has_a_line_for_each_row():
    table = {
        "=n": np.array([-1, 20_000]),
        "name": objects(["100%s", " =x\ty"]),
        "none": objects(["", ""]),
        "area": np.array([np.nan, 0.25], np.float32),
        "accepted": np.array([True, False]),
    }

    assert header_line(table) == "'=n\tname\tnone\tarea\taccepted\n"
    assert "".join(lines(table)) == "-1\t100%s\t\t\t1\n20000\t' =x y\t\t0.25\t0\n"


def test_floats_read_as_python_writes_them():
    rng = np.random.default_rng(0)
    edges = [0.0, -0.0, np.inf, -np.inf, 5e-324, 1.7976931348623157e308, 9999999999.5, 0.000099999999995, 1e10, 1e-5]
    values = np.concatenate(
        [
            edges,
            rng.integers(0, 2**64, 20_000, np.uint64).view(float),  # any bits, NaN among them
            rng.normal(size=20_000) * 10.0 ** rng.integers(-7, 12, 20_000),
            (rng.integers(10**9, 10**10, 5000) + 0.5) / 10.0 ** rng.integers(0, 14, 5000),  # halfway
            np.round(rng.uniform(0, 100, 9000), 3),
        ]
    )

    assert cells(values) == ["" if np.isnan(value) else f"{value:.10g}" for value in values.tolist()]


@pytest.mark.parametrize("values", [[0], [9999, 10_000, -10_001, 100_000_000, 2**63 - 1, 7]])
def test_whole_numbers_have_all_their_digits(values):
    assert cells(values) == list(map(str, values))
