"""Extraction: one task per subject, which does nothing if the store has that subject already."""

import logging
import re
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

from raytl import __version__
from raytl.common.dataset import Layout, SubjectFeatures
from raytl.common.naming import listed, natural_key
from raytl.engine.core import Engine, largest_input
from raytl.engine.worker import JobError
from raytl.errors import InputError, RaytlError
from raytl.evaluation.copies import record_copies
from raytl.extraction import SubjectInput, extract_subject, plan_extraction
from raytl.extraction.recorded import disagreement
from raytl.features.quality.tally import quality_lines, telling_class
from raytl.features.recipe import Recipe
from raytl.readers.base import is_chosen
from raytl.readers.options import ReadOptions
from raytl.readers.text.decoding import plain_name
from raytl.readers.text.sheets import spellings
from raytl.storage.files import Location, digest
from raytl.storage.folders import HEADER, existing_header
from raytl.storage.records import DamagedError
from raytl.storage.store import Entry, Store, StoreFiles
from raytl.storage.update import Update, deciding, updating
from raytl.workflows.covariances import beside_stored, keeps_covariances
from raytl.workflows.scope import Scope, lost_sessions, merged, names, removals

_NOTES_SHOWN = 12

log = logging.getLogger(__name__)


@dataclass
class Extracted:
    """What became of each subject."""

    written: list[str] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)
    failures: dict[str, RaytlError] = field(default_factory=dict)
    withheld: bool = False  # the store is as it was, since a subject that it holds has failed


@dataclass(frozen=True)
class _Context:
    files: StoreFiles
    index: list[str]  # the entries that readers see until the commit
    recipe: Recipe
    origin: str
    scope: Scope
    overwrite: bool
    covariances: bool
    spelled: dict[str, dict[str, str]] = field(default_factory=dict)  # how to write each label and session


class _Task(NamedTuple):
    input: SubjectInput
    stored: Entry | None
    reusable: Sequence[Entry]

    @property
    def subject(self) -> str:
        """By which the dashboard names the task."""
        return self.input.subject


def extract(
    engine: Engine,
    source: str,
    out: str | Location,
    options: ReadOptions,
    recipe: Recipe,
    overwrite: bool = False,
    covariances: bool | None = None,
    keep_others: bool = False,
) -> Extracted:
    """Bring the store at `out` up to date with the recordings at `source`, in one step.

    By default, signals get covariances. With `keep_others`, the store may hold more than `options` choose
    of this input. Without, it holds exactly that, as a study's must.
    """
    origin, location = Location.of(source), Location.of(out)
    existing_header(location, "store")
    plan = plan_extraction(origin.url, options, recipe)
    log.info("Format: %s.", plan.format)
    for note in plan.notes:
        log.warning("%s", note)
    if options.log and plan.layout.from_signal:
        recipe = recipe.model_copy(update={"log": True})
    if recipe.samples and not plan.layout.from_signal:
        raise InputError("--samples needs signals, and this input holds ready features. Leave it out.")
    keeps = keeps_covariances(plan.layout, covariances)
    scope = Scope(options.subjects, options.sessions) if keep_others else Scope()
    result = Extracted(failures={subject: InputError(message) for subject, message in plan.failures.items()})
    with updating(location, store_header(recipe, plan.layout, plan.format, options)) as update:
        scope.check(update, origin.url, overwrite)
        context = _Context(update.files, update.index, recipe, origin.url, scope, overwrite, keeps)
        given = {*plan.failures, *(item.subject for item in plan.subjects)}
        remove = _to_remove(update, context, given, keep_others)
        layout = beside_stored(plan.layout, covariances, update, scope, given, remove)
        update.fields = store_header(recipe, layout, plan.format, options)
        items = [replace(item, layout=layout) for item in plan.subjects]
        update.begin(origin.url)
        engine.share(origin, location / HEADER, n_bytes=largest_input(item.files for item in plan.subjects))
        reusable = update.reusable()
        tasks = [_Task(i, update.stored.get(i.subject), reusable.get(i.subject, ())) for i in items]
        entries = _extract_all(engine, context, tasks, result)
        _report_notes({subject: entries[subject].notes for subject in result.written}, out)
        result.withheld = _must_withhold(update, scope, result)
        if result.withheld:
            if not result.written:  # else the header goes on saying that there is work to finish
                update.cancel()
            return result
        kept = {name: e for name, e in update.stored.items() if update.files.slug(name) not in remove}
        entries |= _spelled_alike(
            engine, context, [t for t in tasks if t.input.subject in entries], kept | entries
        )
        earlier = {subject for subject in update.failed if not is_chosen(subject, scope.subjects)}
        _commit(update, entries.values(), remove, {*earlier, *result.failures} - set(kept))
    return result


def store_subjects(
    location: Location, people: Sequence[SubjectFeatures], layout: Layout, recipe: Recipe, overwrite: bool
) -> None:
    """Make a store of features that were computed from arrays. It replaces an earlier store in one step."""
    with updating(location, store_header(recipe, layout, "arrays", ReadOptions())) as update:
        if (update.stored or update.damaged) and not overwrite:
            raise InputError(
                f"{location} already holds a store. Choose another `out`, or pass overwrite=True."
            )
        update.begin("arrays")
        entries = [update.files.write(person, "arrays", "") for person in people]
        _commit(update, entries, [*map(update.files.slug, update.stored), *update.damaged], ())


def _to_remove(update: Update, context: _Context, given: Collection[str], keep_others: bool) -> set[str]:
    """The slugs of the stored subjects that are to go."""
    absent = {name: entry for name, entry in update.stored.items() if name not in given}
    # A subject whom earlier readers called "1.00E+00" must not stand beside the same one called "1".
    new_names = {subject.casefold() for subject in given}
    gone = {
        n for n, e in absent.items() if plain_name(n).casefold() in new_names and e.origin == context.origin
    }
    if context.overwrite:
        gone |= {name for name, entry in absent.items() if not context.scope.kept(entry)}
    if others := absent.keys() - gone:
        if not keep_others:
            raise InputError(
                f"{update.files.location} also holds subject(s) {names(others)}, which these data do not "
                "include. Choose another --out, or remove them with --overwrite."
            )
        log.warning("The store keeps its earlier features of subject(s) %s.", names(others))
    whole = context.overwrite and context.scope == Scope()
    return {*map(update.files.slug, gone), *(update.damaged if whole else ())}


def _must_withhold(update: Update, scope: Scope, result: Extracted) -> bool:
    """If a stored subject fails, its old labels must not stand beside the others' new ones, nor be lost."""
    at_stake = [entry for subject, entry in update.stored.items() if subject in result.failures]
    if any(scope.kept(entry) != entry.sessions for entry in at_stake):
        return True
    return bool(update.stored or update.damaged) and not (result.written or result.unchanged)


def _commit(
    update: Update, entries: Collection[Entry], remove: Collection[str], failed: Collection[str]
) -> None:
    """Put the new subjects in place, and say what went."""
    others = [e for name, e in update.stored.items() if update.files.slug(name) not in remove]
    windows = {entry.window for entry in {e.subject: e for e in (*others, *entries)}.values()}
    if len(lengths := sorted(filter(None, windows))) > 1:
        update.cancel()
        raise InputError(
            f"{update.files.location} would mix windows of {lengths[0]:g} s and {lengths[-1]:g} s. Give each "
            "length a store of its own."
        )
    store = update.commit(entries, remove, failed)
    for line in removals(update.stored, store.entries):
        log.warning("Removed from the store: %s.", line)
    if lost := set(update.damaged) & set(remove) - set(map(update.files.slug, store.entries)):
        log.warning("Removed from the store: the damaged subject(s) in subjects/%s.", names(lost))
    if store.entries:
        _report_quality(store)
        recorded = {name: entry.recorded for name, entry in store.entries.items()}
        if warning := disagreement(recorded, Recipe(**store.header["recipe"])):
            log.warning("%s", warning)
        record_copies(store)


def store_header(recipe: Recipe, layout: Layout, format: str, options: ReadOptions) -> dict[str, Any]:
    """The fields of a store's header. Its `id` depends on the recipe and the layout of the features alone."""
    described = {"recipe": recipe.model_dump(mode="json"), "layout": asdict(layout)}
    more = {"format": format, "read": options.model_dump(mode="json")}
    return {"id": digest(deciding(described)), **described, **more}


def _extract_all(
    engine: Engine, context: _Context, tasks: list[_Task], result: Extracted
) -> dict[str, Entry]:
    """The entries of the subjects that succeed. `result` is told of each."""
    entries = {}
    for task, outcome in engine.on_tasks("Extracting subjects", _extract_one, context, tasks):
        subject = task.input.subject
        if isinstance(outcome.error, InputError | JobError):
            result.failures[subject] = outcome.error
        elif outcome.error:
            raise outcome.error
        else:
            written, entries[subject] = outcome.value
            (result.written if written else result.unchanged).append(subject)
    return {subject: entries[subject] for subject in sorted(entries, key=natural_key)}


def _extract_one(context: _Context, task: _Task) -> tuple[bool, Entry]:
    """Return whether the subject had to be written, and its entry."""
    item, stored, location = task.input, task.stored, context.files.location
    kept = context.scope.kept(stored)
    try:
        inputs = [Location.of(file).fingerprint() for file in item.files]
    except OSError as error:
        raise InputError(
            f"Cannot read {error.filename or error}: {error.strerror}. Restore the file."
        ) from None
    fingerprint = digest([__version__, item.identity, inputs, *(session.digest for session in kept)])
    if (
        stored
        and not context.overwrite
        and stored.fingerprint != fingerprint
        and stored.origin != context.origin
    ):
        raise InputError(
            f"{location} already has a subject {item.subject}, from {stored.origin}. Choose another --out. "
            "If it is the same person, --overwrite replaces their sessions, or only those in --sessions."
        )

    def check(sessions: list[str]) -> None:
        if stored and not context.overwrite and (lost := lost_sessions(stored, sessions)):
            keep = "name the others with --sessions" if is_chosen(lost[0], item.options.sessions) else ""
            raise InputError(
                f"{location} holds its session {names(lost)}, which this extraction does not give. Choose "
                f"another --out, {f'{keep}, ' * bool(keep)}or remove it with --overwrite."
            )

    for entry in task.reusable:
        new = [session for session in entry.sessions if session not in kept]
        if entry.fingerprint == fingerprint and new[0].has("covariances") == context.covariances:
            check([session.name for session in entry.sessions])
            try:
                context.files.verify(entry)
                return False, replace(entry, origin=context.origin)  # the same files may have moved
            except DamagedError:
                log.warning("Subject %s was damaged in the store, and is extracted again.", item.subject)
    features = _respelled(extract_subject(item, context.recipe, covariances=context.covariances), context)
    check([*(session.name for session in kept), *(trial.session for trial in features.trials)])
    entry = context.files.write(features, context.origin, fingerprint)
    if stored and kept:
        entry = merged(entry, stored, kept)
    context.files.write_entry(entry, context.files.free_name(entry, context.index))  # to resume from
    return True, entry


def _spelled_alike(
    engine: Engine, context: _Context, tasks: list[_Task], entries: dict[str, Entry]
) -> dict[str, Entry]:
    """Give all subjects one spelling of each label and session, and return the entries that this changes.

    Names that come from inside the files are known only once all are read. The few subjects who have "Happy"
    where the others have "happy" are then written again.
    """
    spelled = {
        part: spellings(getattr(trial, part) for entry in entries.values() for trial in entry.trials)
        for part in ("label", "session")
    }
    odd = [
        task._replace(reusable=())
        for task in tasks
        if any(
            usual[name := getattr(trial, part)] != name
            for part, usual in spelled.items()
            for trial in entries[task.input.subject].trials
        )
    ]
    changed, context = {}, replace(context, spelled=spelled)
    for task, outcome in engine.on_tasks("Respelling labels", _extract_one, context, odd) if odd else ():
        if outcome.error:
            raise outcome.error
        changed[task.input.subject] = outcome.value[1]
    return changed


def _respelled(features: SubjectFeatures, context: _Context) -> SubjectFeatures:
    if not context.spelled:
        return features
    labels, sessions = context.spelled["label"], context.spelled["session"]
    trials = [
        replace(t, label=labels.get(t.label, t.label), session=sessions.get(t.session, t.session))
        for t in features.trials
    ]
    if quality := features.quality:
        quality = quality | {"classes": {labels.get(name, name): n for name, n in quality["classes"].items()}}
    dropped = features.dropped and _respelled(features.dropped, context)
    return replace(features, trials=trials, quality=quality, dropped=dropped)


def _report_notes(notes: dict[str, list[str]], out: str | Location) -> None:
    """One line for all notes that differ only in their file and their numbers."""
    kinds: dict[str, list[tuple[str, str]]] = {}
    for subject in sorted(notes, key=natural_key):
        for note in notes[subject]:
            kind = re.sub(r"^[^:]+: |\b[0-9][0-9.e+-]*|s\b", "", note)
            kinds.setdefault(kind, []).append((subject, note))
    shown = list(kinds.values())[:_NOTES_SHOWN]
    for (subject, note), *alike in shown:
        others = listed(list(dict.fromkeys(name for name, _ in alike)), 6)
        more = f" Likewise {len(alike)} more, in subject(s) {others}." * bool(alike)
        log.warning("Subject %s: %s%s", subject, note, more)
    if len(shown) < (total := sum(map(len, notes.values()))):
        log.info("`raytl inspect %s` lists all %d notes.", out, total)


def _report_quality(store: Store) -> None:
    if not (people := store.quality()):
        return
    log.info("%s", "\n  ".join(quality_lines(people)))
    if telling := telling_class(list(people.values())):
        dropped = "They were dropped, so a score covers less of that class."
        advice = "To check, compare with a store made with --drop-bad, or without the worst channel."
        log.warning("%s %s", telling, dropped if store.coverage() else advice)
