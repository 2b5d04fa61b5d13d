import numpy as np
import pytest

from pepstream.engine.errors import InputError
from pepstream.engine.quantities.impurities import read_impurities
from pepstream.engine.quantities.labels import LABELS

TMT, TMTPRO, ITRAQ4, _ = LABELS
TABLE = "channel,-2,-1,+1,+2\n126,0,0,25,0\n127C,0,5,20,0\n"


def read(tmp_path, text, label=TMT):
    (path := tmp_path / "lot.csv").write_text(text, encoding="utf-8")
    return read_impurities(path, label)


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        "Lot 1\n\nTag;Reporter ion;-2;-1;Monoisotopic;1;2\nTMT10-126;126,127726;0,0%;N/A;100%;25,0% (127C);0\n"
        "TMT10-127C;127,131081;0;5% (126);100%;20%;0\n",
        "channel  -2x13C  -13C  +13C  +15N+13C\n126  0 0 25 0\n127c 0 5 20 0\n",
    ],
)
def test_the_correction_gives_back_what_pure_labels_would_have_shown(tmp_path, text):
    measured = np.zeros(11)
    measured[[0, 2, 4]] = 80 + 8, 20 + 160, 32  # 100 of 126 and 200 of 127C; a 13C more makes 128C

    assert read(tmp_path, text).corrected(measured) == pytest.approx([100, 0, 200, *[0] * 8], abs=1e-9)


def test_nitrogen_and_carbon_lead_to_different_channels(tmp_path):
    matrix = read(tmp_path, "tag,-15N,+15N,+13C\n126,0,5,20\n127N,0,0,0\n", TMTPRO).matrix

    assert matrix[:3, 0] == pytest.approx([0.8, 0.04, 0.16])


def test_itraq_percentages_are_of_the_whole(tmp_path):
    matrix = read(tmp_path, "reagent,-2,-1,+1,+2\n114,0,1,6,0\n115,0,2,5,1\n", ITRAQ4).matrix

    assert matrix[:, :2].T.ravel() == pytest.approx([0.93, 0.06, 0, 0, 0.02, 0.92, 0.05, 0.01])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("126,0,0,5,0\n", "no line is a header"),
        (TABLE.replace("-2", "minus 2"), "a column for .2 but none for -2"),
        (TABLE + "114,0,0,5,0\n", "line 4: '114' is no channel of TMT"),
        (TABLE + "126,0,0,5,0\n", "second row"),
        (TABLE + "128C,0,5\n", "fewer cells"),
        (TABLE + "128C,0,0,5,5,0\n", "fewer cells"),
        (TABLE + ",0,1,5,0\n", "names no channel"),
        (TABLE + "128C,0,much,5,0\n", "'much' is not a number"),
        (TABLE + "128C,0,-1,5,0\n", "not a percentage"),
        (TABLE + "128C,0,90,90,0\n", "own channel"),
        ("channel,-1,+1\n126,0,0.069\n127C,0.005,0.06\n", "look like fractions"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)
