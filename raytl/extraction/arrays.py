"""Features from data that is already in memory."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pydantic import ValidationError

from raytl.common.dataset import Layout, SubjectFeatures
from raytl.common.naming import listed
from raytl.errors import InputError
from raytl.extraction.electrodes import electrodes
from raytl.extraction.layout import choose_layout
from raytl.extraction.parts import baseline_spans
from raytl.extraction.subject import Collector, Use
from raytl.features.recipe import Recipe
from raytl.readers import behaviour
from raytl.readers.base import Entry, Header, Request, SignalTrial, Span, Trial
from raytl.readers.channels import canonical, scalp_channels
from raytl.readers.datasets.published import check_shape, signal_of
from raytl.readers.formats import mne_objects
from raytl.readers.labelling.metadata import metadata_of
from raytl.readers.options import ReadOptions
from raytl.readers.text.decoding import plain_name


def extract_arrays(
    data: Any,
    labels: Any = None,
    *,
    sfreq: float | None = None,
    channels: Sequence[str] | None = None,
    unit: str | None = None,
    events: Sequence[str | int] | None = None,
    event_duration: float | None = None,
    recipe: Recipe | None = None,
    layout: Layout | None = None,
    subject: str = "1",
    covariances: bool = False,
    keep_faulty: bool = False,
    trials: Sequence[Any] | None = None,
    metadata: Sequence[Mapping[str, Any]] | None = None,
    _use: Use | None = None,
) -> tuple[SubjectFeatures, Layout]:
    """Compute one person's features from NumPy arrays, or from MNE's Raw or Epochs.

    Parameters
    ----------
    data : array, Raw, Epochs, or a list of them
        An array is one trial, (n_channels, n_samples), or several, (n_trials, n_channels, n_samples).
    labels : one label, or one for each trial
        By default Epochs have their event names, and all else is unlabelled.
    sfreq, unit
        The sampling rate of arrays, and their unit: "uV" (the default), "mV" or "V".
    channels
        For arrays, the name of each row. For MNE objects, the channels to use: by default the scalp EEG.
    events, event_duration
        Cut a Raw into trials at the annotations or triggers of these names (all, if the list is empty).
    layout
        Match the channels of another person or of a model.
    covariances
        Also compute each band's covariance matrices.
    keep_faulty
        Keep the windows in which a channel is flat or not finite, as a model does when it predicts.
    trials
        The trial that each epoch was cut from. Epochs of one trial and label are joined, in their order.
    metadata
        For each trial or epoch, a dict of its ratings and the like, in place of those that MNE holds.
    """
    recipe = recipe or Recipe()
    items = _items(data)
    from_mne = [hasattr(item, "ch_names") for item in items]
    chosen = () if channels is None or not all(from_mne) else tuple(channels)
    try:
        options = ReadOptions.model_validate(
            {
                "sfreq": sfreq,
                "unit": unit,
                "channels": chosen,
                "events": events,
                "event_duration": event_duration,
            }
        )
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(
            ": ".join([*map(str, first["loc"][:1]), first["msg"].removeprefix("Value error, ")])
        ) from None
    if layout and not layout.from_signal:
        raise InputError("layout belongs to ready features, which cannot be computed from a signal.")
    if layout and layout.bands != list(recipe.bands):
        raise InputError(
            f"layout has the bands {layout.bands}, and recipe has {list(recipe.bands)}. Pass the recipe "
            "that made it."
        )
    if events is not None and (labels is not None or not all(from_mne)):
        raise InputError(
            "events takes the labels from an MNE object, so it goes with neither labels nor arrays."
        )
    if recipe.reference_electrodes and not (all(from_mne) or layout) and channels is None:
        raise InputError("channels is needed: the reference names electrodes, and an array does not.")

    rows = electrodes(recipe, layout.channels) if layout and channels is None else channels
    headers = [
        mne_objects.header_of(mne_objects.Opened(item), by_behaviour=False)
        if is_mne
        else _header(item, sfreq, rows)
        for item, is_mne in zip(items, from_mne, strict=True)
    ]
    notes: list[str] = []
    layout = layout or choose_layout([headers], options, recipe, notes)

    def trials_of(item: Any, header: Header, request: Request) -> Iterator[Trial]:
        if not hasattr(item, "ch_names"):
            return iter([SignalTrial("1", Span(), signal_of(item, header.channels, sfreq or 0, request))])
        labelled = request.options.events is not None or mne_objects.is_epochs(item)
        return mne_objects.trials_of(
            mne_objects.Opened(item), Entry("", "data", "mne"), replace(request, labelled=labelled)
        )

    collector = Collector(Request(options, layout, notes=notes), recipe, covariances, keep_faulty, use=_use)
    if _use and _use.baselines and not _use.baselines.given and from_mne == [True]:
        _use.baselines.spans = baseline_spans(
            partial(trials_of, items[0], headers[0]), collector.request, recipe
        )
    by_item = [list(trials_of(*pair, collector.request)) for pair in zip(items, headers, strict=True)]
    found = [trial for own in by_item for trial in own]
    if labels is not None:
        names = [labels] * len(found) if np.ndim(labels) == 0 else list(labels)
        if len(names) != len(found):
            raise InputError(
                f"labels must have one value for each of the {len(found)} trials, not {len(names)}."
            )
        found = [
            trial._replace(span=trial.span._replace(label=plain_name(str(name))))
            for trial, name in zip(found, names, strict=True)
        ]
    if metadata is not None:
        found = _described(found, metadata)
    if trials is not None:
        found = _joined(found, trials)
    collector.add("data", found, [header for header, own in zip(headers, by_item, strict=True) for _ in own])
    result = collector.result(plain_name(str(subject)))
    asked_for = "which were joined."
    return replace(result, notes=[note for note in result.notes if not note.endswith(asked_for)]), layout


def _described(trials: list[Trial], metadata: Sequence[Mapping[str, Any]]) -> list[Trial]:
    if len(metadata) != len(trials):
        raise InputError(
            f"metadata must have one row for each of the {len(trials)} trials, not {len(metadata)}."
        )
    return [
        trial._replace(span=trial.span._replace(metadata=metadata_of(row.items())))
        for trial, row in zip(trials, metadata, strict=True)
    ]


def _joined(epochs: list[Trial], trials: Sequence[Any]) -> list[Trial]:
    """Give the epochs of one trial and label one name, by which the collector joins them."""
    if len(trials) != len(epochs):
        raise InputError(
            f"trials must have one value for each of the {len(epochs)} epochs, not {len(trials)}."
        )
    keys = [(trial, epoch.span.label) for trial, epoch in zip(trials, epochs, strict=True)]
    names = {key: str(number) for number, key in enumerate(dict.fromkeys(keys), 1)}
    return [
        epoch._replace(span=epoch.span._replace(trial=names[key]))
        for epoch, key in zip(epochs, keys, strict=True)
    ]


def _items(data: Any) -> list[Any]:
    """Split the data into MNE objects and single trials."""
    if hasattr(data, "ch_names"):
        return [data]
    if (
        not isinstance(data, list | tuple | np.ndarray)
        or getattr(data, "ndim", 2) not in (2, 3)
        or not len(data)
    ):
        raise InputError(
            "data must be an array of (channels, samples) or (trials, channels, samples), an MNE Raw or "
            f"Epochs, or a list of those, not {type(data).__name__} of shape "
            f"{getattr(data, 'shape', 'unknown')}."
        )
    if isinstance(data, np.ndarray):
        return [data] if data.ndim == 2 else list(data)
    return [item for part in data for item in _items(part)]


def _header(signal: np.ndarray, sfreq: float | None, channels: Sequence[str] | None) -> Header:
    if sfreq is None:
        raise InputError("sfreq is needed: an array does not tell its sampling rate.")
    if channels is not None:
        names = tuple(canonical(name) for name in channels)
        if len(set(names)) < len(names):
            raise InputError(f"channels names an electrode twice: {listed(names)}.")
    elif len(signal) > signal.shape[1]:
        raise InputError(f"data must have channels before samples, but a trial has the shape {signal.shape}.")
    else:
        names = tuple(str(number + 1) for number in range(len(signal)))
    check_shape(signal, (len(names), None), "Each trial of data")
    eeg, alive = scalp_channels(names), dict(zip(names, behaviour.is_alive(signal), strict=True))
    return Header(names, tuple([name for name in eeg if alive[name]] or eeg))
