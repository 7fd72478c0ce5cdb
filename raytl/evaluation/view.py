"""One or more stores as a study chooses to see them: its labels, channels and bands. Nothing is copied."""

import logging
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from raytl.common.dataset import Layout, SubjectFeatures, TrialInfo, window_columns
from raytl.common.naming import listed, natural_key
from raytl.errors import InputError, unknown
from raytl.evaluation.channels import ChannelMap, chosen_layout, with_shared_covariances
from raytl.evaluation.classes import labelled
from raytl.evaluation.settings import Selection
from raytl.features.quality.limits import Limits
from raytl.features.quality.tally import subject_quality
from raytl.features.recipe import Recipe
from raytl.storage.files import Location, digest
from raytl.storage.folders import HEADER
from raytl.storage.store import Entry, Session, Store, open_store

log = logging.getLogger(__name__)

# Stores may differ in these parts of their recipes. Any other difference makes their features incomparable.
_HARMLESS = (
    "bands",
    "covariance_bands",
    "step",
    "drop_bad",
    "samples",
    "signal_rate",
    "signal_band",
    "interpolate",
)
_DOUBTFUL = ("bandpass", "notch")


class Member(NamedTuple):
    """One of a view's stores."""

    store: Store
    prefix: str  # before the names of its subjects; empty for the study's own store
    channels: ChannelMap | None  # None where its layout is the view's


@dataclass(frozen=True)
class View(Store):
    """Reads as one store. A session's digest covers all that the view changes, so every cache key does.

    The subjects of a source store are called STORE:SUBJECT. Trials without a class have the label "".
    """

    members: Sequence[Member] = ()
    origins: Mapping[str, tuple[Member, str]] = field(default_factory=dict)  # each subject's store and name
    left_out: frozenset[str] = frozenset()  # subjects who stay only so that their copies can be found

    @classmethod
    def chosen(cls, store: Store, selection: Selection, tested: bool = True) -> "View":
        """The view of a store, which may be `tested`, and of the source stores that `selection` names."""
        stores = [store, *map(open_store, selection.source_store)]
        prefixes = _prefixes([each.files.location.url for each in stores])
        layout = chosen_layout(store, selection.channels, selection.bands)
        layout = with_shared_covariances(layout, stores, n_tested=int(tested))
        layout = replace(layout, smoothed=any(each.layout.smoothed for each in stores))
        recipe = Recipe(**store.header["recipe"])
        if layout.from_signal and layout.bands != store.layout.bands:
            recipe = recipe.with_bands(layout.bands)
        members = [
            Member(each, prefix, _channel_map(each, store, layout))
            for each, prefix in zip(stores, prefixes, strict=True)
        ]
        entries, origins = {}, {}
        for member, own in zip(members, labelled(stores, selection.label), strict=True):
            for subject, entry in own.items():
                if (name := member.prefix + subject) in entries:
                    raise InputError(f"Two subjects would be called {name}. Rename a source store's folder.")
                entries[name], origins[name] = _seen(entry, name, member), (member, subject)
        header = store.header | {"layout": asdict(layout)}
        if layout != store.layout:
            header |= {"recipe": recipe.model_dump(mode="json"), "id": digest([header["id"], asdict(layout)])}
        return cls(store.files, header, entries, members, origins)

    def without(self, subjects: Iterable[str]) -> "View":
        """With these subjects left out. The stores must then have the same classes."""
        view = replace(self, left_out=frozenset(subjects))
        view._check_classes()
        return view

    @cached_property
    def classes(self) -> list[str]:
        labels = {trial.label for name in self.subjects for trial in self.entries[name].trials}
        return sorted(labels - {""}, key=natural_key)

    @property
    def subjects(self) -> list[str]:
        return [name for name in self.entries if name not in self.left_out]

    @cached_property
    def arrays(self) -> list[str]:
        """The arrays that all stores have, and that mean the same in each."""
        first, *others = (member.store.arrays for member in self.members)
        return [
            a for a in first if all(a in own for own in others) and not (a == "signal" and self.no_signal)
        ]

    @property
    def no_signal(self) -> str:
        """Why the stores' signals cannot be used, if so."""
        recipes = [Recipe(**member.store.header["recipe"]) for member in self.members]
        if self.layout.bands != self.members[0].store.layout.bands:
            return "--bands cannot filter a stored signal. Run `raytl extract` with --signal-band."
        if len({(recipe.sample_rate, recipe.sample_band) for recipe in recipes}) > 1:
            return "The stores keep it in different ways. Give them one --signal-rate and --signal-band."
        return ""

    @property
    def interpolated(self) -> dict[str, list[str]]:
        """The channels that each store lacks, by its location."""
        return {
            store.files.location.url: list(channels.interpolated)
            for store, _, channels in self.members
            if channels and channels.interpolated
        }

    @property
    def headers(self) -> list[Location]:
        """A file of each store, by which a cluster checks that its nodes can read them."""
        return [member.store.files.location / HEADER for member in self.members]

    @property
    def own(self) -> list[str]:
        """The subjects of the study's own store."""
        return list(self.members[0].store.entries)

    def read(
        self, subject: str, arrays: Sequence[str], sessions: Sequence[Session] = (), dropped: bool = False
    ) -> SubjectFeatures:
        (store, _, channels), name = self.origins[subject]
        stored, sessions = store.entries[name].sessions, sessions or self.entries[subject].sessions
        # A channel that is interpolated from a flat one would not be flagged, so such windows stay out.
        dropped &= not (channels and channels.interpolated)
        wanted = [array for array in arrays if array in self.arrays]
        person = store.read(
            name, wanted, [s for each in sessions for s in stored if s.name == each.name], dropped
        )

        def seen(part: SubjectFeatures, trials: list[TrialInfo]) -> SubjectFeatures:
            mapped = channels(part.arrays) if channels else part.arrays
            return replace(part, subject=subject, arrays=mapped, trials=trials)

        lost = person.dropped and seen(person.dropped, [trial for s in sessions for trial in s.dropped])
        return replace(seen(person, [trial for s in sessions for trial in s.trials]), dropped=lost)

    def find(self, subject: str, among: Collection[str] = ()) -> str:
        """The subject that a user means, by default in the study's own store. Any can be named in full."""
        if subject in (among or self.entries):
            return subject
        among, wanted = among or self.own, natural_key(subject)[0]
        alike = [
            name for name in among if wanted in (natural_key(n)[0] for n in (name, self.origins[name][1]))
        ]
        if len(alike) != 1:
            raise unknown(
                f"subject of {self.files.location}:", subject, dict.fromkeys([*among, *self.entries])
            )
        return alike[0]

    def quality(self, subjects: Sequence[str] = ()) -> dict[str, dict[str, Any]]:
        counts = {name: self._quality(name) for name in subjects or self.own if name not in self.left_out}
        return {name: found for name, found in counts.items() if found}

    def _quality(self, subject: str) -> dict[str, Any] | None:
        """The store's counts of faults, or new ones where the classes or the channels are others."""
        (member, name), entry = self.origins[subject], self.entries[subject]
        same = entry.trials == member.store.entries[name].trials and not member.channels
        if same or not (entry.quality and "quality" in self.arrays):
            return entry.quality
        person = self.read(subject, ["quality"])
        measures, labels = person.arrays["quality"], window_columns(person.trials)[0]
        faults = Limits.own(measures).faults(measures) * (not entry.quality["dropped"])
        found, lost = subject_quality(faults, labels, self.layout.channels), Counter[str]()
        for trial in (trial for session in entry.sessions for trial in session.dropped):
            lost[trial.label] += trial.n_windows
        kept = dict.fromkeys(lost, (0, 0)) | found["classes"]
        classes = {label: [bad + lost[label], n + lost[label]] for label, (bad, n) in kept.items() if label}
        return entry.quality | found | {"classes": classes}

    def class_counts(self) -> dict[str, dict[str, list[int]]]:
        """[trials, windows] for each subject and class. "" counts the trials without one."""
        counts: dict[str, dict[str, list[int]]] = {}
        for subject in self.subjects:
            own = counts[subject] = {label: [0, 0] for label in (*self.classes, "")}
            for trial in self.entries[subject].trials:
                own[trial.label][0] += 1
                own[trial.label][1] += trial.n_windows
        return counts

    def _check_classes(self) -> None:
        classes: dict[str, set[str]] = {}
        for name in self.subjects:
            found = classes.setdefault(str(self.origins[name][0].store.files.location), set())
            found.update(trial.label for trial in self.entries[name].trials if trial.label)
        own, *others = classes.values() or [set()]
        if others and own != set().union(*others):
            said = [
                f"{where} has {listed(sorted(found, key=natural_key))}" for where, found in classes.items()
            ]
            raise InputError(
                f"The stores' classes differ: {'; '.join(said)}. Match them with a --label that names the "
                "values of both, as in 'calm=rest,relaxed;busy=task,concentrating'."
            )


def _seen(entry: Entry, name: str, member: Member) -> Entry:
    """The entry under its name in the view, with digests that tell its labels and channels."""
    channels = member.channels and member.channels.identity()
    sessions = [
        replace(s, digest=digest([s.digest, [trial.label for trial in (*s.trials, *s.dropped)], channels]))
        for s in entry.sessions
    ]
    return replace(entry, subject=name, sessions=sessions)


def _prefixes(urls: Sequence[str]) -> list[str]:
    """Nothing for the first store. The others get as much of the end of their paths as tells them apart."""
    paths = [url.replace("\\", "/").rstrip("/") for url in urls]
    if twice := [path for path, n in Counter(paths).items() if n > 1]:
        raise InputError(f"{twice[0]} is given twice. --source-store takes other stores, each once.")
    n = 1
    while len(set(names := ["/".join(path.split("/")[-n:]) for path in paths[1:]])) < len(names):
        n += 1
    return ["", *(f"{name}:" for name in names)]


def _channel_map(store: Store, first: Store, layout: Layout) -> ChannelMap | None:
    recipe = Recipe(**store.header["recipe"])
    try:
        if store is not first:
            _check_recipes(store, first, layout.bands)
        if store.layout == replace(layout, smoothed=store.layout.smoothed):
            return None
        return ChannelMap.of(store, layout, store.layout.from_signal and recipe.is_linear)
    except InputError as error:
        raise InputError(f"{store.files.location} does not fit this study. {error}") from None


def recipe_differences(recipe: Recipe, other: Recipe, bands: Sequence[str], owner: str) -> dict[str, str]:
    """By setting, how a recipe gives other features in these bands than the `other`, which is `owner`'s."""
    own, usual = (vars(r) | {f"band {name}": r.bands.get(name) for name in bands} for r in (recipe, other))
    return {
        name: f"{name} is {own[name]}, and {usual[name]} in {owner}"
        for name in own
        if own[name] != usual[name] and name not in _HARMLESS
    }


def _check_recipes(store: Store, first: Store, bands: Sequence[str]) -> None:
    """Refuse a source store whose features mean something else than the first store's."""
    where = store.files.location, first.files.location
    if not (store.layout.from_signal and first.layout.from_signal):
        log.warning("%s or %s has ready features. Check that both were computed in the same way.", *where)
        return
    own, usual = (Recipe(**each.header["recipe"]) for each in (store, first))
    differences = recipe_differences(own, usual, bands, str(where[1]))
    if grave := [text for name, text in differences.items() if name not in _DOUBTFUL]:
        raise InputError(
            f"Its {grave[0]}. Extract both with the same settings, or choose --bands that they share."
        )
    if own.reference == "average" and set(store.layout.channels) != set(first.layout.channels):
        differences["reference"] = f"average reference is over other channels than that of {where[1]}"
    for text in differences.values():
        log.warning("%s was extracted in another way: its %s.", where[0], text)
