"""Several runs side by side: paired within each data set, and combined over data sets."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from statistics import fmean
from typing import Any, NamedTuple

from raytl.common.naming import listed, natural_key
from raytl.errors import InputError
from raytl.evaluation.statistics import (
    ALPHA,
    TIE,
    Combined,
    Comparison,
    Scores,
    combine,
    compare,
    effect_margin,
    holm,
)
from raytl.evaluation.summary import METRICS, TRIAL_METRIC, by_subject
from raytl.report.facts.ranking import Entry, Test, corrected_family, find
from raytl.report.facts.tables import CHANCE, STATISTICS, ends, statistics_of
from raytl.report.phrases import setting_text
from raytl.storage.run import Row, Run

COLUMNS = {
    "table": (
        "data_set", "run", "method", "n_subjects", "balanced_accuracy", "sd", "low", "high", "chance",
        *METRICS[1:], TRIAL_METRIC, "target_data", "marks",
    ),
    "tests": ("data_set", "run", "method", "against_run", "against", *STATISTICS),
    "differences": ("setting", "run", "value"),
    "effects": ("method", "against", "data_set", "n_subjects", "effect_size", "low", "high", "p", "p_holm"),
}  # fmt: skip
COMBINED = "combined"

_NO_SETTINGS = ("methods", "control", "curve", "permutations", "importance")  # they change no score


class Place(NamedTuple):
    """Where a row of the comparison comes from."""

    run: str
    method: str


@dataclass(frozen=True)
class DataSet:
    """Runs on the same people. Their entries hold only the subjects whom every method scored."""

    name: str
    runs: dict[str, Run]
    subjects: list[str]
    entries: dict[Entry, Place]  # best first
    pairs: dict[tuple[Entry, Entry], Test]

    def variants(self) -> dict[str, Entry]:
        """The entries under names that mean the same in another data set."""
        found, times = {}, Counter(place.method for place in self.entries.values())
        for entry, (run, method) in self.entries.items():
            rivals = {r: self.runs[r] for r, m in self.entries.values() if m == method}
            said = ", ".join(
                f"{k} {setting_text(v.get(run))}" for k, v in differences(rivals, method).items()
            )
            found[method if times[method] == 1 else f"{method} ({said or run})"] = entry
        return found


class Effect(NamedTuple):
    """One method against another, or against chance, in several data sets."""

    method: str
    against: str
    tests: dict[str, Comparison]  # by data set
    combined: Combined
    p: float | None  # corrected over all effects

    @property
    def significant(self) -> bool:
        return self.p is not None and self.p < ALPHA

    def rows(self) -> Iterator[Row]:
        """One for each data set, with Wilcoxon's p, and then the combination."""
        found: list[tuple[str, int, Any, float, Any, float | None]] = [
            (name, t.difference.n, t.effect, effect_margin(t), t.wilcoxon and t.wilcoxon.p, None)
            for name, t in self.tests.items()
        ]
        found.append((COMBINED, sum(each[1] for each in found), *self.combined, self.p))
        for name, n, size, margin, *p in found:
            values = self.method, self.against, name, n, size, size - margin, size + margin, *p
            yield dict(zip(COLUMNS["effects"], values, strict=True))


@dataclass(frozen=True)
class RunComparison:
    """All that `raytl compare` finds."""

    data_sets: list[DataSet]
    differences: dict[str, dict[str, Any]]  # setting -> run -> value
    effects: list[Effect]
    caveats: list[str]

    def tables(self) -> dict[str, list[Row]]:
        """Rows of `COLUMNS`."""
        return {
            "table": [row for each in self.data_sets for row in _table(each)],
            "tests": [row for each in self.data_sets for row in _tests(each)],
            "differences": [
                {"setting": setting, "run": run, "value": setting_text(value)}
                for setting, values in self.differences.items()
                for run, value in values.items()
            ],
            "effects": [row for effect in self.effects for row in effect.rows()],
        }


def compare_runs(runs: Mapping[str, Run], names: Sequence[str] = ()) -> RunComparison:
    """`names` gives each run's data set. By default, runs on the same recordings share one."""
    if len(runs) < 2:
        raise InputError("A comparison needs at least two runs. `raytl report` compares the methods of one.")
    if names and len(names) != len(runs):
        raise InputError(f"You give {len(runs)} runs and {len(names)} data sets. Name one for each run.")
    groups = defaultdict[str, dict[str, Run]](dict)
    for (label, run), name in zip(runs.items(), names or _data_sets(runs), strict=True):
        if not run.rows:
            raise InputError(f"{run.location} has no scores, since all its folds failed. Leave it out.")
        groups[name][label] = run
    data_sets = [_data_set(name, own) for name, own in groups.items()]
    notes = [note for each in data_sets for note in _caveats(each)]
    effects = _effects(data_sets)
    joined = {name for effect in effects for name in (effect.method, effect.against)}
    alone = dict.fromkeys(name for each in data_sets for name in each.variants() if name not in joined)
    if alone and len(data_sets) > 1:
        notes.append(f"not combined: fewer than two data sets give an effect size for {'; '.join(alone)}.")
    return RunComparison(data_sets, differences(runs), effects, notes)


def differences(runs: Mapping[str, Run], method: str | None = None) -> dict[str, dict[str, Any]]:
    """The settings that differ among the runs that have them. With `method`, only those that define it."""
    found = defaultdict[str, dict[str, Any]](dict)
    for label, run in runs.items():
        header, store = run.header, run.header["store"]
        own = {key: value for key, value in header["settings"].items() if key not in _NO_SETTINGS}
        own |= {f"features.{key}": value for key, value in (store["recipe"] or {}).items()}
        for name, params in header["parameters"].items():
            if method in (None, name):
                spec = header["settings"]["methods"][name]
                about = {"method": spec["name"], "nested": spec.get("search"), **params}
                own |= {f"{name}.{key}": value for key, value in about.items()}
        if method is None:
            own |= {f"data.{key}": value for key, value in store["read"].items()}
            own |= {
                "store": run.data_name,
                "classes": header["classes"],
                "raytl": header["versions"]["raytl"],
            }
            own |= {"electrodes": store["layout"]["channels"]}
        for key, value in own.items():
            found[key][label] = value
    for key, values in found.items():  # a setting that is off, or that a release lacked, may not be stored
        if ("." not in key or key.startswith(("features.", "data."))) and any(values.values()):
            found[key] = {label: values.get(label) for label in runs}
    return {k: v for k, v in found.items() if any(v.values()) and len(set(map(setting_text, v.values()))) > 1}


def _data_sets(runs: Mapping[str, Run]) -> list[str]:
    names: dict[str, str] = {}
    for label, run in runs.items():
        name = next((names[other] for other in names if _same_people(run, runs[other])), None)
        taken = {*names.values(), COMBINED}
        names[label] = name or next(n for n in (run.data_name, label, run.location.url) if n not in taken)
    return list(names.values())


def _same_people(first: Run, second: Run) -> bool:
    """Most data sets have a subject 1, so equal names alone do not show it."""
    a, b = first.header["store"], second.header["store"]
    if first.header["features"] == second.header["features"]:
        return True
    if first.origins and second.origins:
        return bool(set(first.origins) & set(second.origins))
    same_headset = a["layout"]["channels"] and a["layout"]["channels"] == b["layout"]["channels"]
    alike = a["subjects"] == b["subjects"] and first.header["classes"] == second.header["classes"]
    return bool(alike and same_headset)


def _data_set(name: str, runs: dict[str, Run]) -> DataSet:
    whole = {Place(label, entry.name): entry for label, run in runs.items() for entry in find(run).entries}
    if not (shared := set.intersection(*(set(entry.scores) for entry in whole.values()))):
        raise InputError(
            f"No subject of {name} was scored by every method of {listed(list(runs))}. Evaluate them on the "
            "same targets, or tell their data apart with --data-sets."
        )
    entries = {}
    for label, run in runs.items():
        for entry in find(replace(run, rows=[row for row in run.rows if row["target"] in shared])).entries:
            place = Place(label, entry.name)
            shown = f"{entry.name} ({label})" if len(runs) > 1 else entry.name
            summary = replace(entry.summary, method=shown, n_missing=whole[place].summary.n_missing)
            entries[replace(entry, summary=summary)] = place
    ranked = sorted(entries, key=lambda entry: -round(entry.score.mean / TIE))
    pairs = corrected_family({(a, b): compare(a.scores, b.scores) for a, b in combinations(ranked, 2)})
    return DataSet(name, runs, sorted(shared, key=natural_key), {e: entries[e] for e in ranked}, pairs)


def chance_of(entry: Entry) -> float:
    return fmean(by_subject(entry.rows, "chance").values())


def _effects(data_sets: Sequence[DataSet]) -> list[Effect]:
    scores = defaultdict[tuple[str, str], dict[str, tuple[Scores, Scores]]](dict)
    for data in data_sets:
        variants = dict(sorted(data.variants().items()))
        for a, b in combinations(variants, 2):
            scores[a, b][data.name] = variants[a].scores, variants[b].scores
        for name, entry in variants.items():
            scores[name, CHANCE][data.name] = entry.scores, by_subject(entry.rows, "chance")
    found = []
    for (a, b), own in scores.items():
        if len(tests := _with_effects(own)) > 1:
            if b != CHANCE and combine(list(tests.values())).effect < 0:  # name the better one first
                a, b, tests = b, a, _with_effects({name: pair[::-1] for name, pair in own.items()})
            found.append(Effect(a, b, tests, combine(list(tests.values())), None))
    found.sort(key=lambda effect: (effect.against == CHANCE, -effect.combined.effect))
    return [e._replace(p=p) for e, p in zip(found, holm([e.combined.p for e in found]), strict=True)]


def _with_effects(scores: Mapping[str, tuple[Scores, Scores]]) -> dict[str, Comparison]:
    """A difference that never varies has no effect size, unless it is zero."""
    tests = {name: test for name, pair in scores.items() if (test := compare(*pair)) and test.p is not None}
    return {
        name: replace(test, effect=test.effect or 0.0)
        for name, test in tests.items()
        if test.effect is not None or not any(test.gaps)
    }


def _caveats(data: DataSet) -> Iterator[str]:
    targets = {row["target"] for run in data.runs.values() for row in run.rows}
    if others := sorted(targets - set(data.subjects), key=natural_key):
        yield f"left out: not every method on {data.name} scored subject {listed(others)}."
    if len({(tuple(r.header["classes"]), r.header["settings"].get("label")) for r in data.runs.values()}) > 1:
        yield f"other classes: the runs on {data.name} label their trials differently, so their tasks differ."
    elif len({tuple(sorted(by_subject(entry.rows, "n_test").items())) for entry in data.entries}) > 1:
        yield (
            f"other test windows: the runs on {data.name} were not all scored on the same windows, which can "
            "explain part of a difference."
        )
    for entry in data.entries:
        if entry.summary.n_missing:
            yield f"missing: {entry.name} lacks {entry.summary.n_missing} fold(s) on {data.name}."
    if marks := list(dict.fromkeys(mark for entry in data.entries for mark in entry.marks)):
        yield f"optimistically biased: the scores on {data.name} that are marked {' or '.join(marks)}."


def _table(data: DataSet) -> Iterator[Row]:
    for entry, place in data.entries.items():
        summary, score = entry.summary, entry.score
        values = (
            *(data.name, *place, score.n, score.mean, summary.spread(), *ends(score).values()),
            *(chance_of(entry), *map(summary.mean, (*METRICS[1:], TRIAL_METRIC))),
            *(summary.target_data, ", ".join(entry.marks)),
        )
        yield dict(zip(COLUMNS["table"], values, strict=True))


def _tests(data: DataSet) -> Iterator[Row]:
    for (first, second), row in statistics_of(data.pairs).items():
        names = data.name, *data.entries[first], *data.entries[second]
        yield dict(zip(COLUMNS["tests"], names, strict=False)) | row
