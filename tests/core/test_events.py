"""What an event checks as it is made."""

import pytest

import bayesarima as ba


@pytest.mark.parametrize(
    "times", [("2020-06", "2020-03"), ("2020-06-02", "2019"), ("2020Q2", "2020Q1"), (2021, 2020)]
)
def test_an_end_before_the_start_is_refused(times):
    with pytest.raises(ValueError, match="ends before it starts"):
        ba.Event(*times)


@pytest.mark.parametrize(
    "times",
    [("2020-06", "2020"), ("2020Q1", "2020-06"), ("9", "10"), ("March 2020", "April 2020")],
)
def test_other_text_waits_for_the_data(times):
    assert ba.Event(*times).end == times[1]


def test_a_kind_in_the_place_of_the_end_is_refused():
    with pytest.raises(TypeError, match="Write kind='passing'"):
        ba.Event("2020-03", "passing")
