"""Choosing the channels and bands that all subjects of a store share."""

from collections import Counter
from collections.abc import Sequence

from raytl.common.dataset import Layout
from raytl.common.naming import listed
from raytl.errors import InputError, unknown
from raytl.extraction.electrodes import among, respelled
from raytl.features.columns import Columns
from raytl.features.recipe import SEED_BANDS, Recipe
from raytl.readers.base import Header, grid_names
from raytl.readers.channels import canonical, is_repeat
from raytl.readers.options import ReadOptions


def choose_layout(
    subjects: Sequence[Sequence[Header]], options: ReadOptions, recipe: Recipe, notes: list[str]
) -> Layout:
    """The layout for subjects whose files have these headers."""
    everything = [header for headers in subjects for header in headers]
    kinds = Counter((header.channels, header.eeg, header.columns) for header in everything)
    usual = max(
        dict.fromkeys(everything), key=lambda header: kinds[header.channels, header.eeg, header.columns]
    )
    notes += list(
        dict.fromkeys(note for found in ([usual], *subjects) for one in found for note in one.notes)
    )[:8]
    used = {"feature", "bands"} | (
        {"window", "step"} if usual.format == "table" and recipe.states_window else set()
    )
    if usual.columns:
        _check_ready(usual, recipe)
    if usual.columns and (unused := recipe.model_dump(exclude=used, exclude_defaults=True)):
        notes.append(
            f"The features are ready-made, so these settings have no effect: {listed(list(unused))}."
        )
    if usual.columns and not usual.bands:
        if options.channels not in ((), "common") or recipe.bands != SEED_BANDS:
            raise InputError(
                "The table's columns are not named by channel and band, like AF3_alpha, so channels and "
                "bands cannot be chosen. Leave out columns with --ignore-column."
            )
        return Layout([], [], list(usual.columns), False, usual.smoothed)
    channels = _choose_channels(subjects, usual, options, respelled(recipe).reference_electrodes, notes)
    if not usual.columns:
        channels = _beside_reference(channels, everything, recipe, notes)
        return Layout(channels, list(recipe.bands), _names(channels, list(recipe.bands), recipe), True, False)

    bands = list(usual.bands)
    if recipe.bands != SEED_BANDS:
        bands = [name.lower() for name in recipe.bands]
        for name in bands:
            if name not in usual.bands:
                raise unknown("band of these ready features", name, usual.bands)
        notes.append(
            "The features are ready-made: bands were chosen by name, and keep the edges they were made with."
        )
    if not recipe.is_grid:
        return Layout(channels, bands, _names(channels, bands, recipe), False, usual.smoothed)
    columns = dict(zip(grid_names(usual.channels, usual.bands), usual.columns, strict=True))
    return Layout(
        channels, bands, [columns[name] for name in grid_names(channels, bands)], False, usual.smoothed
    )


def _names(channels: list[str], bands: list[str], recipe: Recipe) -> list[str]:
    return (
        grid_names(channels, bands) if recipe.is_grid else Columns.of(recipe, channels).names(channels, bands)
    )


def _check_ready(header: Header, recipe: Recipe) -> None:
    """Refuse what would change the features, and cannot be done to ready ones."""
    for name in ("reference", "baseline"):
        if getattr(recipe, name):
            raise InputError(f"--{name} needs signals, and this input holds ready features. Leave it out.")
    if not recipe.is_grid and (header.format == "table" or "psd" in recipe.features):
        raise InputError(
            f"--feature {recipe.feature} needs signals, and this input holds ready features. Of those, only "
            "a known data set's DE can give dasm, rasm and dcau."
        )


def _beside_reference(
    channels: list[str], headers: Sequence[Header], recipe: Recipe, notes: list[str]
) -> list[str]:
    """The channels that still carry a signal under the recipe's reference."""
    named = respelled(recipe).reference_electrodes
    known = dict.fromkeys(name for header in headers for name in header.channels)
    for name in named:
        if not among([name], known):
            raise unknown("reference electrode", name, ["average", *known])
    if len(named) == 1 and (own := among(channels, named)):
        notes.append(f"Left out {own[0]}, which is the reference and would be 0.")
        channels = [name for name in channels if name not in own]
    if recipe.reference and len(channels) < 1 + (recipe.reference == "average"):
        raise InputError("--reference needs at least two channels. Leave it out.")
    return channels


def _choose_channels(
    subjects: Sequence[Sequence[Header]],
    usual: Header,
    options: ReadOptions,
    reference: Sequence[str],
    notes: list[str],
) -> list[str]:
    headers = list(dict.fromkeys([usual, *(header for found in subjects for header in found)]))
    spelled = {name.casefold(): name for header in reversed(headers) for name in header.channels}
    if options.channels and options.channels != "common":
        for name in options.channels:
            if canonical(name).casefold() not in spelled:
                raise unknown(
                    "channel", name, dict.fromkeys(name for header in headers for name in header.channels)
                )
        return list(dict.fromkeys(spelled[canonical(name).casefold()] for name in options.channels))

    # By default a channel stays if half the subjects have it in some file; a file without it then fails.
    join, enough = (set.intersection, len(subjects)) if options.channels else (set.union, len(subjects) / 2)
    counts = Counter(
        key for found in subjects for key in join(*({n.casefold() for n in h.eeg} for h in set(found)))
    )
    alive = {name.casefold() for header in headers for name in header.eeg}
    in_order = dict.fromkeys(name.casefold() for header in headers for name in header.channels)
    eeg = [key for key in in_order if key in alive]  # one person's dead channel keeps its place
    if other := [name for key, name in spelled.items() if key not in eeg and not among([name], reference)]:
        notes.append(
            f"Left out channels that are not scalp EEG, or are dead: {listed(other)}. To use one, name it in "
            "--channels."
        )
    if rare := [spelled[key] for key in eeg if counts[key] < enough]:
        notes.append(
            f"Left out channels that {'some' if options.channels else 'most'} subjects lack: {listed(rare)}."
        )
    channels = [spelled[key] for key in eeg if counts[key] >= enough]
    if repeats := list(filter(is_repeat, channels)):
        notes.append(f"Several signals have one name. The later ones are called {listed(repeats)}.")
    if not channels:
        raise InputError(
            f"No EEG channel is shared. The files have {listed(list(spelled.values()))}: choose with "
            "--channels."
        )
    return channels
