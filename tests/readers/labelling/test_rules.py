"""The rules of --label."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from raytl.common.dataset import Layout, TrialInfo
from raytl.errors import InputError
from raytl.readers.base import Request
from raytl.readers.datasets.published import rating_labels
from raytl.readers.labelling.rules import Rule
from raytl.readers.options import ReadOptions


def trials_of(labels, **columns):
    rows = [{k: v[i] for k, v in columns.items() if v[i] is not None} for i in range(len(labels))]
    return [TrialInfo("1", str(i + 1), label, 1, "a.edf", rows[i]) for i, label in enumerate(labels)]


TRIALS = trials_of(
    ["1", "2", "3", "4", ""],
    Arousal=[1.0, 5.0, 5.5, 9.0, None],
    valence=[7.0, 2.0, 5.0, 8.0, 1.0],
    vigour=[7.0, 2.0, 5.0, 1.0, 1.0],
    felt_emotion=["anger", "Joy", "fear", "calm", "joy"],
    note=[1.0, "about 7", None, None, None],
)


def labels(text, trials=TRIALS, label_column=None):
    return " ".join(x or "." for x in Rule.parse(text).fitted_to(trials, label_column).labels(trials))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Felt emotion", "anger Joy fear calm joy"),
        ("arousal", "1 5 5.5 9 ."),
        ("label", "1 2 3 4 ."),
        ("arousal>5", "low low high high ."),
        (" AROUSAL >= 5 ", "low high high high ."),
        ("arousal>5,2", "low low high high ."),
        ("arousal>-1", "high high high high ."),
        *((f"arousal>5{gap}", "low . . high .") for gap in (" gap 0.5", ",gap=0.5", "±0.5", "+-.5")),
        ("arousal>median", "low low high high ."),
        ("valence>median", "high low low high low"),
        ("label>2", "low low high high ."),
        *((f"valence>5{mark}arousal>5", "HVLA LVLA LVHA HVHA .") for mark in (",", " & ", " and ")),
        ("valence>5,arousal>5 gap 0.5", "HVLA LVLA . HVHA ."),
        ("valence>5,vigour>5", "high-high low-low low-low high-low low-low"),
        ("low=1,2.0;high=03,4;", "low low high high ."),
        ("1;3", "1 . 3 . ."),
        ("negative=anger,fear;positive=joy", "negative positive negative . positive"),
        ("valence:sad=1,2;glad=7,8", "glad sad . glad sad"),
    ],
)
def test_a_rule_gives_these_classes(text, expected):
    assert labels(text) == expected


def test_the_column_that_gave_the_labels_keeps_its_name():
    assert labels("game>2", label_column="GAME") == "low low high high ."


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("arosal>5", "Did you mean 'Arousal'"),
        ("note>5", "Trial 2 of a.edf has the note 'about 7'"),
        *((text, "is no rule") for text in ("arousal<5", "arousal>", "arousal>nan", "arousal>mean", ">5")),
        ("arousal>__import__('os').getpid()", "is no rule"),
        ("arousal>5,Arousal>6", "a column twice"),
        ("arousal>5 gap -1", "gap below 0"),
        ("a=1,2", "fewer than two classes"),
        ("a=1,2;b=2", "2 is in two classes"),
        *((text, "is no group") for text in ("a=1,b=2", "a=;b=1", "=1;b=2")),
        (" ", "1 to 5000 characters"),
    ],
)
def test_a_bad_rule_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        labels(text)


@pytest.mark.parametrize(("rating", "text"), [("arousal", "arousal>5"), ("quadrants", "valence>5,arousal>5")])
@pytest.mark.parametrize("gap", [0, 0.2])
def test_a_threshold_gives_the_labels_of_the_options_of_extract(rating, text, gap):
    valence, arousal = np.random.default_rng(0).integers(44, 57, (2, 200)) / 10
    request = Request(ReadOptions(rating=rating, gap=gap), Layout([], [], [], False, False))
    expected = rating_labels(valence, arousal, 5, "s01.dat", request)
    trials = trials_of([""] * 200, valence=valence, arousal=arousal)
    assert labels(f"{text} gap {gap}", trials).split() == [expected.get(i, ".") for i in range(200)]


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([*"><=,;:&. -15", "arousal", "median", "gap", "joy", "note"]), max_size=9))
def test_any_text_gives_classes_or_an_input_error(parts):
    try:
        found = Rule.parse("".join(parts)).fitted_to(TRIALS).labels(TRIALS)
    except InputError:
        return
    assert [type(label) for label in found] == [str] * len(TRIALS)
