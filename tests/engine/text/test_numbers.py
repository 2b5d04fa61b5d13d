import pytest

from pepstream.engine.errors import InputError
from pepstream.engine.text.numbers import parse_number, split_rows


@pytest.mark.parametrize(
    "text", ["1234.5", "1234,5", "1,234.5", "1.234,5", "1 234,5", "1'234.5", ' "1234,5" ', "1,2345E3"]
)
def test_one_number_in_many_spellings(text):
    assert parse_number(text) == 1234.5


@pytest.mark.parametrize("text", ["", "nan", "inf", "1e999", "1_000", "1.2.3", "1,2,3", "12 34", "5 ppm"])
def test_anything_else_is_not_a_number(text):
    with pytest.raises(InputError, match="is not a number"):
        parse_number(text)


def test_other_rows_show_what_a_comma_means():
    assert split_rows(["100,43", "101.5,7"]) == [["100", "43"], ["101.5", "7"]]
    assert split_rows(["100,43", "101,5 7"]) == [["100,43"], ["101,5", "7"]]
