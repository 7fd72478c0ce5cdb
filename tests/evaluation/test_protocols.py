import pytest

from raytl.evaluation.protocols import Population

SESSIONS = {"a": ["1", "2"], "b": ["1", "2"], "c": ["1"]}


def pairs(protocol, sessions=SESSIONS, targets=()):
    population = Population.of(protocol, sessions)
    return [
        f"{population.name(fold.target)} < {' '.join(map(population.name, population.sources(fold)))}"
        for fold in population.folds(targets)
    ]


@pytest.mark.parametrize(
    ("protocol", "expected"),
    [
        ("cross-subject", ["a/1 < b/1 c/1", "a/2 < b/2", "c/1 < a/1 b/1"]),
        ("cross-subject-all", ["a/1 < b/1 b/2 c/1", "a/2 < b/1 b/2 c/1", "c/1 < a/1 a/2 b/1 b/2"]),
        ("cross-subject-pooled", ["a < b c", "c < a b"]),
        ("cross-session", ["a/1 < a/2", "a/2 < a/1"]),
        ("one-to-one", ["a/1 < b/1", "a/1 < c/1", "a/2 < b/2", "c/1 < a/1", "c/1 < b/1"]),
        ("one-to-one-session", ["a/1 < a/2", "a/2 < a/1"]),
    ],
)
def test_who_is_source_and_who_is_target(protocol, expected):
    assert pairs(protocol, targets=["a", "c"]) == expected


def test_sessions_that_nobody_shares_fall_back_on_all_other_subjects():
    assert pairs("cross-subject", {"a": ["mon"], "b": ["tue", "wed"]})[0] == "a/mon < b/tue b/wed"


@pytest.mark.parametrize(
    "protocol", ["cross-subject", "cross-subject-all", "cross-subject-pooled", "one-to-one"]
)
def test_no_session_of_the_target_stands_in_for_it(protocol):
    population = Population.of(protocol, SESSIONS)
    for fold in population.folds():
        assert {d.subject for d in population.inner(fold).domains} <= set(SESSIONS) - {fold.target.subject}
