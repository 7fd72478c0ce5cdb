"""What `raytl extract --dry-run` prints."""

import logging
import shlex
from collections import Counter

from raytl.cli.output import print_table
from raytl.common.naming import listed
from raytl.errors import InputError
from raytl.workflows.dry_run import Survey

_NOTES_SHOWN = 20

log = logging.getLogger(__name__)


def print_survey(survey: Survey, unit: str | None) -> None:
    """Print what was found, and raise if any subject could not be extracted."""
    plan, layout, read = survey.plan, survey.plan.layout, survey.plan.subjects[0].options
    for note in survey.notes[:_NOTES_SHOWN]:
        log.warning("%s", note)
    if len(survey.notes) > _NOTES_SHOWN:
        log.warning("There are %d more such notes.", len(survey.notes) - _NOTES_SHOWN)
    formats = sorted({header.format for header in plan.headers} - {plan.format})
    n_files = len({entry.url for item in plan.subjects for entry in item.entries})
    facts = {
        "Format": plan.format + (f" ({listed(formats)})" if formats and "+" not in plan.format else ""),
        "Subjects": f"{listed([item.subject for item in plan.subjects])}, in {n_files} file(s)"
        + (f", by the guessed pattern '{survey.guessed}'" if survey.guessed else ""),
    }
    if layout.from_signal:
        stated = sorted(
            {name or "not stated, taken as uV" for one in plan.headers for name in one.units or [""]}
        )
        names = dict.fromkeys(name for header in plan.headers for name in (*header.channels, *header.others))
        kept = {name.casefold() for name in layout.channels}
        facts["Rate"] = listed([f"{rate:g} Hz" for rate in survey.rates])
        facts["Unit"] = f"{unit}, by --unit" if unit else listed(stated)
        facts["Channels kept"] = f"{len(kept)}: {listed(layout.channels, 64)}"
        facts["Left out"] = listed([name for name in names if name.casefold() not in kept], 40)
        facts["Events"] = listed([f"{name} ({n})" for name, n in survey.events.most_common()], 20)
    else:
        facts["Features"] = f"{len(layout.feature_names)}: {listed(layout.feature_names)}"
    if columns := [name for trials in survey.trials.values() for trial in trials for name in trial.metadata]:
        facts["Metadata"] = listed(list(dict.fromkeys(columns)), 20)
    for name, fact in facts.items():
        print(f"{name + ':':15}{fact}")

    rows = []
    for subject, trials in survey.trials.items():
        for label, n in Counter(trial.label for trial in trials).most_common(30):
            n_windows = sum(trial.n_windows for trial in trials if trial.label == label)
            rows.append([subject, label or "(no label)", str(n), str(n_windows)])
    if rows:
        print()
        print_table(["subject", "label", "trials", "windows"], rows, left=(0, 1))
    print()
    if n_unread := sum(item.subject not in {*survey.trials, *survey.failures} for item in plan.subjects):
        print(f"Of {n_unread} more subject(s), only the headers were read. --subjects chooses others.")
    if survey.suggestions:
        print(
            "These options would give it subjects and labels:"
            if survey.guessed
            else "These options would give it labels:"
        )
        for options in survey.suggestions:
            print(f"  {shlex.join(options)}")
    elif survey.lacks_labels and not (read.label_column or read.events is not None):
        print(
            "No labels were found. Put each in its file's name, for --pattern 's{subject}_{label}.edf', or "
            "list the files in a manifest with the columns path, subject and label, or name a column of "
            "labels with --label-column."
        )
    print("Nothing was written.")
    if survey.failures:
        lines = [f"subject {subject}: {error}" for subject, error in survey.failures.items()]
        raise InputError("\n  ".join([f"{len(lines)} subject(s) could not be extracted.", *lines[:5]]))
