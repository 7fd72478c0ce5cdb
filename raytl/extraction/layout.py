"""Choosing the channels and bands that all subjects of a store share."""

from collections import Counter
from collections.abc import Sequence

from raytl.common.dataset import Layout
from raytl.common.naming import listed
from raytl.errors import InputError, unknown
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
    channels = _choose_channels(subjects, usual, options, notes)
    if not usual.columns:
        return Layout(channels, list(recipe.bands), grid_names(channels, list(recipe.bands)), True, False)

    bands = list(usual.bands)
    if recipe.bands != SEED_BANDS:
        bands = [name.lower() for name in recipe.bands]
        for name in bands:
            if name not in usual.bands:
                raise unknown("band of these ready features", name, usual.bands)
        notes.append(
            "The features are ready-made: bands were chosen by name, and keep the edges they were made with."
        )
    columns = dict(zip(grid_names(usual.channels, usual.bands), usual.columns, strict=True))
    return Layout(
        channels, bands, [columns[name] for name in grid_names(channels, bands)], False, usual.smoothed
    )


def _choose_channels(
    subjects: Sequence[Sequence[Header]], usual: Header, options: ReadOptions, notes: list[str]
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
    eeg = list(dict.fromkeys(name.casefold() for header in headers for name in header.eeg))
    if other := [name for key, name in spelled.items() if key not in eeg]:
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
