"""What `extract` would make of an input. Nothing is written."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import repeat

from raytl.common.dataset import TrialInfo
from raytl.errors import InputError
from raytl.extraction import Plan, SubjectInput, plan_extraction
from raytl.extraction.subject import Collector
from raytl.features.recipe import Recipe
from raytl.readers import files
from raytl.readers.base import Entry, Request, SignalTrial, Trial, reader_for
from raytl.readers.discover import NoSubjects
from raytl.readers.labelling import housekeeping, suggest
from raytl.readers.labelling.sources import NoLabel
from raytl.readers.options import ReadOptions

FILES_READ = 30  # further subjects are judged by their headers alone


@dataclass
class Survey:
    """The plan for all subjects, and what reading the first few gave."""

    plan: Plan
    guessed: str | None  # the pattern that was tried, where nothing named the subjects
    trials: dict[str, list[TrialInfo]] = field(default_factory=dict)  # by subject; a label may be empty
    rates: Counter[float] = field(default_factory=Counter)  # files at each
    events: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)
    suggestions: list[list[str]] = field(default_factory=list)  # each a set of options that would give labels
    lacks_labels: bool = False  # nothing labels some file


def dry_run(source: str, options: ReadOptions, recipe: Recipe) -> Survey:
    """Read an input as `extract` would. Where subjects or labels are missing, go on and suggest options."""
    guessed = None
    try:
        plan = plan_extraction(source, options, recipe)
    except NoSubjects as error:
        if error.manifest:
            survey = dry_run(error.manifest, options, recipe)
            survey.notes.insert(0, f"The folder was read by its manifest. To extract, give {error.manifest}.")
            return survey
        if not (guesses := suggest.patterns(error.names)):
            raise
        guessed = guesses[0]
        plan = plan_extraction(source, options.model_copy(update={"pattern": guessed}), recipe)
    survey, n_files = Survey(plan, guessed, notes=list(plan.notes), failures=dict(plan.failures)), 0
    for item in plan.subjects:
        if n_files >= FILES_READ:
            break
        n_files += len(item.entries)
        try:
            _read(item, recipe, survey)
        except InputError as error:
            survey.failures[item.subject] = str(error)
    if guessed or survey.lacks_labels or (options.events and not survey.trials):
        survey.suggestions = _suggestions(survey, options)
    return survey


def _read(item: SubjectInput, recipe: Recipe, survey: Survey) -> None:
    collector = Collector(
        Request(item.options, item.layout, seen=survey.events), recipe, unit_fits=item.unit_fits
    )
    request = collector.request

    def trials(entry: Entry) -> Iterator[Trial]:
        own = replace(request, options=entry.options(request.options))
        try:
            yield from reader_for(entry.format).trials(entry, own)
        except NoLabel as error:
            survey.lacks_labels = True
            if request.options.label_column or request.options.events is not None:
                survey.notes.append(f"{entry.name}: {error}")
            yield from reader_for(entry.format).trials(entry, replace(own, labelled=False, seen=None))

    def noting_rate(entry: Entry) -> Iterator[Trial]:
        for index, trial in enumerate(trials(entry)):
            if not index and isinstance(trial, SignalTrial):
                survey.rates[trial.recording.sfreq] += 1
            yield trial

    for entry, header in zip(item.entries, item.headers, strict=True):
        with files.blame(entry.name):
            collector.add(entry.name, noting_rate(entry), repeat(header))
    features = collector.result(item.subject)
    survey.trials[item.subject] = features.trials
    survey.notes += [f"Subject {item.subject}: {note}" for note in features.notes]


def _suggestions(survey: Survey, options: ReadOptions) -> list[list[str]]:
    names = [entry.name for item in survey.plan.subjects for entry in item.entries]
    patterns = [survey.guessed] if survey.guessed else suggest.patterns(names)
    found = [
        ["--pattern", pattern] for pattern in patterns if "{label}" in pattern and pattern != options.pattern
    ]
    labels = [name for name, _ in survey.events.most_common() if housekeeping.may_be_a_label(name)][:8]
    if labels:
        quoted = ",".join(f'"{name}"' if "," in name else name for name in sorted(labels))
        pattern = ["--pattern", survey.guessed.replace("{label}", "*")] if survey.guessed else []
        found.insert(0 if len(labels) > 1 else len(found), [*pattern, "--events", quoted])
    return found
