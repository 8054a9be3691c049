import pandas as pd
import pytest
import spectral_gp as sg
from spectral_gp import _native, options


def test_the_type_hints_list_every_declared_option():
    declared = _native.declared()
    assert set(options.TableOptions.__annotations__) == set(declared["table"])
    assert set(options.FitOptions.__annotations__) | {"x", "y"} == set(declared["fit"])
    named = {"spectrum", "x", "draws", "from", "to", "count"}
    assert set(options.SimulateOptions.__annotations__) | named == set(declared["simulate"])


@pytest.mark.parametrize(
    ("keywords", "named"),
    [
        ({"tolerance": 5}, "tolerance="),
        ({"family": "normal"}, "family="),
        ({"log_x": "dose"}, "dose"),
        ({"set": {"noise_sd": "low"}}, "set="),
    ],
)
def test_an_error_names_the_keyword_and_no_flag(shops, keywords, named):
    with pytest.raises(ValueError, match=named) as raised:
        sg.fit(shops, x="month", y="sales", **keywords)
    assert "--" not in str(raised.value)


def test_an_unknown_keyword_is_a_type_error(shops):
    with pytest.raises(TypeError, match="perod"):
        sg.fit(shops, x="month", y="sales", perod=12)


def test_a_users_own_text_is_never_reworded():
    frame = pd.DataFrame({"--log-x on line 3": [1.0, 2.0, 3.0], "y": [1.0, 2.0, 4.0]})
    with pytest.raises(ValueError, match="--log-x on line 3") as raised:
        sg.fit(frame, x="--step-at", y="y")
    assert "--step-at" in str(raised.value)
