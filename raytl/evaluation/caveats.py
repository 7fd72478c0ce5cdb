"""What a reader has to know before quoting a run's scores: one line each, a topic and then a fact."""

from collections import Counter
from collections.abc import Iterator
from statistics import median

from raytl.evaluation.copies import describe_group
from raytl.evaluation.summary import MethodSummary, skipped_by_reason, summarise
from raytl.features.smoothing import AUTO, by_trial, looks_ahead, memory
from raytl.storage.run import Run

_NAMED = 5


def caveats(run: Run) -> list[str]:
    """The notes that apply to this run."""
    summaries = summarise(run)
    return [
        *_liveness(run, summaries),
        *_within_trial(run, summaries),
        *_clips(run),
        *_smoothing(run),
        *_signal(run),
        *_interpolation(run),
        *_targets(run),
        *_methods(summaries),
    ]


def _liveness(run: Run, summaries: list[MethodSummary]) -> Iterator[str]:
    spec = run.header["settings"]["smooth"]
    if run.header["settings"]["live"]:
        yield from _delays(run, summaries, spec) if spec != "none" else ()
        return
    early = list(dict.fromkeys(row["method"] for row in run.rows if row["uses_unlabelled"]))
    had = [f"{', '.join(early)} saw the test windows in advance, without their labels"] * bool(early)
    had += ["smoothing looked ahead" + " and knew where trials end" * by_trial(spec)] * looks_ahead(spec)
    if had:
        yield f"not live: {', and '.join(had)}. A live stream cannot do that. Add --live to rule it out."
    else:
        yield (
            "not live: these scores were computed offline, though no method saw a test window early. "
            "Add --live to score as a stream would."
        )


def _delays(run: Run, summaries: list[MethodSummary], spec: str) -> Iterator[str]:
    unit = "s" if any(row["calibration_seconds"] is not None for row in run.rows) else "rows"
    said = []
    for summary in summaries:
        rows = [row for row in run.rows if row["method"] == summary.method]
        if changes := sum(row["n_changes"] for row in rows):
            waits = [row["delay"] for row in rows if row["delay"] is not None]
            missed = sum(row["n_changes_missed"] for row in rows)
            wait = f"{median(waits):.3g} {unit}, " if 2 * missed < changes else ""
            said.append(f"{summary.method} {wait}misses {missed} of {changes}")
    measured = f"the median wait for the right label after a change of state: {'; '.join(said)}. "
    lag = f"{spec} remembers about {memory(spec)} windows"
    lag = "The smoothing was chosen for trials as long as the sources'" if spec == AUTO else lag
    risk = "so states that change faster than these trials do will score lower."
    yield f"delay: {measured if said else ''}{lag}, {risk}"


def _within_trial(run: Run, summaries: list[MethodSummary]) -> Iterator[str]:
    if within := {row["target"] for row in run.rows if row["split"] == "within-trial"}:
        yield (
            f"within-trial: {len(within)} target(s) have a class with a single trial, so calibration and "
            "test share that trial, with a gap between them. This favours methods that use calibration."
        )
    controls = {s.method: score for s in summaries if (score := s.mean("control")) is not None}
    if controls and run.header["settings"]["control"]:
        scores = ", ".join(f"{method} {100 * score:.1f}" for method, score in controls.items())
        yield f"control: on two halves of one trial, which only drift tells apart (chance 50): {scores}."


def _clips(run: Run) -> Iterator[str]:
    settings, clips = run.header["settings"], run.header["store"].get("clips")
    if column := settings.get("unseen"):
        topic = "unseen clips" if column.casefold() == str(clips).casefold() else "unseen"
        yield f"{topic}: neither the sources nor the calibration had the {column} of a trial under test."
    if clips and str(column).casefold() != clips.casefold() and settings["protocol"] != "within-subject":
        yield (
            "seen clips: the sources saw the clips that are tested, so a method can score by recognising the "
            f"clip and not the emotion. --unseen {clips} rules that out."
        )


def _smoothing(run: Run) -> Iterator[str]:
    biased = "That marks where the label changes, and can lift even noise far above chance."
    if by_trial(spec := run.header["settings"]["smooth"]):
        yield f"trial-smoothed: {spec} smooths the features inside each trial, as the papers do. {biased}"
    if spec == AUTO:
        chosen = Counter((row["method"], row["smoothing"]) for row in run.rows)
        counts = ", ".join(f"{setting} in {n} of {method}'s folds" for (method, setting), n in chosen.items())
        yield f"smoothing: the inner folds chose {counts}."
    if run.header["store"]["layout"]["smoothed"]:
        mixed = ", across calibration and test" * any(row["split"] == "within-trial" for row in run.rows)
        yield f"pre-smoothed: the features arrived smoothed inside each trial{mixed}. {biased}"


def _signal(run: Run) -> Iterator[str]:
    if coverage := run.header["store"].get("coverage"):
        classes = ", ".join(f"{label} {share:.0%}" for label, share in coverage["classes"].items())
        yield f"coverage: bad windows were dropped; the scores cover {coverage['all']:.0%} ({classes})."
    if screened := {row["target"]: row["screened"] for row in run.rows if row.get("screened")}:
        said = [f"Subject {subject}: {' '.join(notes)}" for subject, notes in screened.items()]
        more = f" So for {len(said) - _NAMED} more." * (len(said) > _NAMED)
        yield f"screened: {' '.join(said[:_NAMED])}{more}"
    if telling := run.header["store"].get("artefacts"):
        yield f"artefacts: {telling}"


def _interpolation(run: Run) -> Iterator[str]:
    for store, channels in run.header["store"].get("interpolated", {}).items():
        yield f"interpolated: {', '.join(channels)} were not measured in {store}, but estimated."


def _targets(run: Run) -> Iterator[str]:
    if groups := run.header["store"].get("copies"):
        named = ". ".join(describe_group(group, trials=False) for group in groups[:_NAMED])
        yield (
            f"copies: {named}{' and more' * (len(groups) > _NAMED)}. No copy of a target was its source, "
            "and no copy of a calibration trial was tested."
            + " A person who is a target under two names counts twice in the statistics."
            * _counted_twice(run, groups)
        )
    if reasons := skipped_by_reason(run):
        yield "skipped: " + " ".join(f"Subject {', '.join(who)} {why}" for why, who in reasons.items())
    if fewer := {row["target"] for row in run.rows if row["n_classes"] < len(run.header["classes"])}:
        yield (
            f"fewer classes: the test windows of {len(fewer)} target(s) lack a class, so their scores cover "
            "only the others. The chance level stays the same, since a method still chooses among all "
            "classes. A method can beat it just by favouring the commonest class; --permutations allows "
            "for that."
        )


def _counted_twice(run: Run, groups: list[dict]) -> bool:
    targets = {row["target"] for row in run.rows}
    return any(group["same_person"] and len(targets & set(group["subjects"])) > 1 for group in groups)


def _methods(summaries: list[MethodSummary]) -> Iterator[str]:
    for summary in summaries:
        if summary.seen_by_search:
            yield (
                f"seen by search: the parameters of {summary.method} were chosen with the labels of "
                f"{len(summary.seen_by_search)} of its targets, so their scores are optimistic."
            )
        if summary.n_missing:
            yield f"missing: {summary.method} is averaged without {summary.n_missing} fold(s)."
