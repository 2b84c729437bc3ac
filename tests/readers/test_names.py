from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netopt.formats.names import agent_name


@pytest.mark.parametrize("value", [7, "7", 7.0, "7.0", " 7 ", "7.00", np.int64(7), np.float32(7), "\u00a07"])
def test_every_spelling_of_a_number_is_one_name(value):
    assert agent_name(value) == "7"


@pytest.mark.parametrize("name", ["007", "007.0", "NA", "nan", "1.10", "1e3", "10.0.0.0", "St Malo"])
def test_other_names_stay(name):
    assert agent_name(name) == name


def test_accents_are_composed_and_tuples_are_text():
    assert agent_name("Orle\u0301ans") == "Orl\u00e9ans"
    assert agent_name((0, 1)) == "(0, 1)"


@pytest.mark.parametrize(
    ("value", "cause"),
    [(" ", "empty"), (None, "empty"), (float("nan"), "empty"), ("x" * 201, "longer"), ("a\x1bb", "control")],
)
def test_bad_names_give_the_cause(value, cause):
    with pytest.raises(ValueError, match=cause):
        agent_name(value)


@given(st.text() | st.floats() | st.integers())
def test_a_canonical_name_is_its_own_canonical_name(value):
    name = "a"
    with suppress(ValueError):
        name = agent_name(value)
    assert agent_name(name) == name
