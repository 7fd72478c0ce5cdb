"""A saved model: opening it, calibrating it, and labelling recordings with it."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from raytl.common.dataset import Layout, all_recorded
from raytl.common.naming import listed
from raytl.common.state import to_tree
from raytl.common.windows import Windows
from raytl.errors import InputError
from raytl.extraction.electrodes import among, meter
from raytl.extraction.recorded import UNSTATED
from raytl.features.quality.imputer import going_without
from raytl.features.quality.screening import Screened, screen
from raytl.features.quality.tally import Tally
from raytl.features.recipe import Recipe
from raytl.features.smoothing import by_trial
from raytl.methods.contract.calibration import calibrate
from raytl.methods.contract.personal import Personal, Session
from raytl.models.blocks import EvenSample, answering, smoothed
from raytl.models.calibration import Calibration, by_rule
from raytl.models.checking import held_out_scores
from raytl.models.inputs import Inputs, Recording, name_of
from raytl.models.saved import Personalised, Trained, read_saved, trained_behind
from raytl.models.stream import Labeller, Predictions, Stream
from raytl.models.verdict import judge_calibration
from raytl.readers.channels import canonical
from raytl.storage.files import Location
from raytl.storage.folders import differences
from raytl.storage.model import claim_model, write_model

if TYPE_CHECKING:
    from pandas import DataFrame

PathLike = str | os.PathLike[str]

log = logging.getLogger(__name__)


def load_model(path: PathLike) -> "Model":
    """Open what `raytl train` or `raytl calibrate` wrote."""
    return Model(*read_saved(Location.of(path)))


class Model:
    """A trained or calibrated model, with the recipe that turns recordings into its features.

    Get one from `load_model`. Its methods take reading options, such as `pattern` and `sfreq`, as keywords,
    and `without`: the names of channels to do without.

    Attributes
    ----------
    classes, channels : list of str
    details : dict
        What calibration chose; empty before it.
    verdict : dict
        Whether the calibration worked; empty before it.
    """

    def __init__(
        self, about: Mapping[str, Any], trained: Trained | None, own: Personalised | None = None
    ) -> None:
        self._about = {key: value for key, value in about.items() if key not in ("kind", "version", "record")}
        self._trained, self._own, layout = trained, own, Layout(**about["layout"])
        self._monitor = own.monitor if own else self._as_trained().summary.monitor
        covariances, repairs = bool(about.get("covariances")), self._monitor.imputer is not None
        recorded = about.get("recorded", {})  # empty before format 3, when marks on channels changed nothing
        recipe = Recipe(**about["recipe"] | ({} if recorded else {"interpolate": False}))
        own_facts = (True, own.baseline, about.get("left_out", ())) if own else ()
        self._inputs = Inputs(recipe, layout, covariances, about["read"], repairs, recorded, *own_facts)
        self.classes: list[str] = list(about["classes"])
        self.channels: list[str] = list(layout.channels)
        self.details: dict[str, Any] = own.personal.details if own else {}
        self.verdict: dict[str, Any] = own.verdict if own else {}

    def calibrate(
        self,
        recordings: Recording,
        *,
        calibration: int | None = None,
        calibration_trials: int | None = None,
        unlabelled: Sequence[Recording] | Recording = (),
        without: Sequence[str] = (),
        add_to: "Model | None" = None,
        **options: Any,
    ) -> "Model":
        """Return a model for the person in these labelled recordings. A personal model adds them to its own.

        Parameters
        ----------
        calibration, calibration_trials : int, optional
            Use only this many windows of each class, from this many of its first trials (by default one),
            as `raytl evaluate` does.
        unlabelled : sequence
            Further recordings of this person, for methods that learn from unlabelled windows.
        add_to : Model, optional
            A personal model whose calibration windows are used too.
        """
        trained, earlier = self._starting_point(add_to)
        for name, value in (("calibration", calibration), ("calibration_trials", calibration_trials)):
            if value is not None and value < 1:
                raise InputError(f"{name} must be at least 1 per class, but is {value}.")
        inputs, smooth = replace(self._inputs, repairs=self._inputs.layout.from_signal), self._about["smooth"]
        inputs = inputs.without(without).without(add_to._inputs.left_out if add_to else ())
        used = inputs.used(without) & (True if earlier is None else earlier.used)
        if names := inputs.names(~used):
            log.warning("Calibration is %s", going_without(names))
        rule, read = self._about.get("label"), self._about["read"]
        columns = {"metadata_columns": read.get("metadata_columns", ())} if rule else {}
        person, used = inputs.windows(recordings, columns | options, used, labelled=True)
        inputs = replace(inputs, baseline=person.baseline)
        pool = _unlabelled(
            unlabelled if isinstance(unlabelled, list | tuple) else [unlabelled], inputs, options, used
        )
        try:
            person = by_rule(person, rule, read["label_column"], self.classes) if rule else person
            given = Calibration.of(person, inputs.layout, self.classes, used)
            given = given.first(calibration, calibration_trials, self.classes)
            given = given if earlier is None else given.after(earlier, inputs)
            screened = screen(given.windows, trained.summary, inputs.recipe, given.used)
            for note in screened.notes:
                log.warning("%s", note)
            monitor = screened.monitor or self._monitor
            if inputs.recipe.reference == "average" and (bad := inputs.names(given.used & ~monitor.used)):
                log.warning(
                    "Unless it is constant, a bad channel spoils the average reference. To keep it out, "
                    "calibrate with --without %s.",
                    ",".join(bad),
                )
            kept = replace(given, windows=screened.windows, used=monitor.used)
            if absent := np.delete(self.classes, kept.windows.y).tolist():
                raise InputError(f"Calibration has no window of class {absent}. Give windows of every class.")
            screened = replace(
                screened, windows=replace(kept.windows, y=trained.method.classes_[kept.windows.y])
            )
            personal = calibrate(trained.method, screened, pool, smooth)
            scores = held_out_scores(trained.method, personal, kept, screened, inputs, smooth)
        except InputError as error:
            name = name_of(recordings) if isinstance(recordings, str | os.PathLike) else "these recordings"
            raise InputError(f"Cannot calibrate on {name}: {error}") from None
        faults = monitor.faults(kept.windows, kept.used)
        verdict = judge_calibration(kept, faults, scores, trained.inner_scores, self.classes, self.channels)
        for warning in verdict["warnings"]:
            log.warning("%s", warning)
        about = trained.about | {
            "subject": person.subject,
            "n_calibration": len(kept.windows),
            "without": inputs.names(~kept.used),
            "left_out": list(inputs.left_out),
            "expected_accuracy": verdict["expected"],
        }
        if trained.about.get("recorded"):
            before = [] if earlier is None else [(add_to or self)._inputs.recorded]
            about["recorded"] = all_recorded([*before, person.recorded])
        return Model(about, trained, Personalised(personal, verdict, kept, person.baseline))

    def predict(
        self,
        recording: Recording,
        *,
        causal: bool = False,
        without: Sequence[str] = (),
        baseline: Recording | float | None = None,
        **options: Any,
    ) -> Predictions:
        """Label a recording window by window. With `causal`, smoothing never looks ahead, as in `stream`.

        Parameters
        ----------
        baseline : recording or float, optional
            For a model with a baseline: a recording of rest, or the seconds of rest that this one starts
            with. By default, its own baseline events serve, or else the calibration's last baseline.
        """
        inputs, used = self._inputs.without(without), self._used(without)
        read = partial(
            inputs.windows, recording, options, baselines=inputs.baselines(baseline, options, used)
        )
        adapts = not (causal or self._own) and self._as_trained().method.uses_unlabelled
        windows, sample = None, EvenSample()
        runs = adapts and self._as_trained().method.tags.run_length > 1
        if runs or by_trial(self._about["smooth"]) or not inputs.repairs:  # these need all windows at once
            person, used = read(used)
            windows = person.windows(inputs.layout)
        elif adapts:
            person, used = read(used, reducer=sample.start)
            windows = replace(sample.windows, time=person.time[:: sample.stride])
        personal = self._personal(None if causal else windows, used)
        if windows is not None and sample.stride == 1:
            answers = Session(personal, causal, used).push(windows)
        else:
            person, used = read(used, reducer=partial(answering, personal, causal), quiet=adapts)
            answers = smoothed(person.windows(inputs.layout), personal, causal, used)
        labeller = self._labeller(personal, used)
        result = labeller.predictions(answers)[0]
        labeller.report()
        return result

    def score(
        self,
        store: PathLike,
        *,
        targets: Any = (),
        calibration: int | None = None,
        calibration_trials: int | None = None,
        label: str | None = None,
    ) -> "DataFrame":
        """Score the people of a store as their streams would be labelled, with one row for each.

        A personal model leaves out the trials that it was calibrated on.

        Parameters
        ----------
        targets : list, optional
            By default, a personal model's own subject if the store has it, and else everyone.
        calibration, calibration_trials, label
            As in `raytl.evaluate`. Only a trained model takes a calibration. The default label is its own.
        """
        from pandas import DataFrame

        from raytl.models.scoring import scores_on
        from raytl.storage.store import open_store

        names = [str(name) for name in np.atleast_1d(targets)]
        design = {"calibration": calibration, "calibration_trials": calibration_trials, "label": label}
        model = self._own or self._as_trained()
        return DataFrame(scores_on(open_store(os.fspath(store)), self._about, model, names, **design))

    def stream(
        self,
        sfreq: float,
        channels: Sequence[str] | None = None,
        *,
        without: Sequence[str] = (),
        baseline: Recording | float | None = None,
    ) -> "Stream":
        """Start labelling a live signal whose rows are `channels`. `baseline` is as in `predict`.

        By default the rows are the model's channels in order, and then its other reference electrodes.
        """
        inputs, spec = self._inputs.without(without), self._about["smooth"]
        channels = inputs.electrodes if channels is None else channels
        rows, used = self._find_channels(channels, without)
        absent = [name for name in self.channels if not among([name], list(map(canonical, channels)))]
        ignored, mask = [*inputs.ignored, *absent], inputs.layout.covariance_mask
        features = meter(inputs.recipe, self.channels, sfreq, inputs.covariances, ignored, (), mask)
        labeller = self._labeller(self._personal(None, used), used)
        like_stream = {"sfreq": sfreq, "channels": channels} if isinstance(baseline, np.ndarray) else {}
        baselines = inputs.baselines(baseline, like_stream, used)
        inputs.compare("The stream", UNSTATED)
        if by_trial(spec):
            log.warning(
                "This model smooths its features inside each trial (%s). A stream cannot start afresh at a "
                "trial's end, so it will be slower to follow a change than its scores suggest.",
                spec,
            )
        limits = None if inputs.repairs else self._monitor.limits
        return Stream(labeller, features, rows, len(channels), limits, inputs, baselines)

    def _find_channels(
        self, names: Sequence[str], without: Sequence[str] = ()
    ) -> tuple[list[int], np.ndarray]:
        """The row of each electrode that is read (0 if the signal has none), and which channels count."""
        if not self._inputs.layout.from_signal:
            raise InputError(
                "This model was trained on ready features, so it cannot compute them from a signal."
            )
        given = [canonical(name).casefold() for name in names]
        electrodes = self._inputs.electrodes
        if twice := [name for name in electrodes if given.count(name.casefold()) > 1]:
            raise InputError(
                f"The signal has {listed(twice)} more than once: {listed(list(names))}. Give "
                "each of its rows "
                "a name of its own, with --names or channels=."
            )
        found = [given.index(name.casefold()) if name.casefold() in given else None for name in electrodes]
        used, present = (
            self._used(without),
            np.array([row is not None for row in found[: len(self.channels)]]),
        )
        if not present.any():
            raise InputError(
                f"The signal has {listed(list(names))}, and lacks all of the model's channels, "
                f"{listed(self.channels)}. If they are there under other names, give those of the model in "
                "the signal's order, with --names or channels=."
            )
        opening = f"The signal has {listed(list(names))}, and lacks"
        self._inputs.check_reference([name for name in electrodes if name.casefold() not in given], opening)
        self._inputs.checked(used & present, opening)
        if lost := self._inputs.names(used & ~present):
            log.warning("The signal lacks a channel: %s", going_without(lost))
        return [row or 0 for row in found], used & present

    def save(self, path: PathLike, *, overwrite: bool = False, keep_windows: bool = True) -> None:
        """Save a calibrated model. It can be added to only if it keeps the person's calibration windows."""
        if (own := self._own) is None:
            raise InputError("Only a calibrated model can be saved. To copy a trained one, copy its folder.")
        content = {"personal": to_tree(own.personal), "verdict": own.verdict}
        if own.baseline:
            content["baseline"] = to_tree(own.baseline)
        if keep_windows and own.calibration:
            content["calibration"] = to_tree(vars(own.calibration))
        with claim_model(Location.of(path), "personal", overwrite):
            write_model(Location.of(path), "personal", self._about, content)

    def _used(self, without: Sequence[str]) -> np.ndarray:
        asked, earlier = self._inputs.used(without), self._inputs.used(self._about.get("without", ()))
        used = self._inputs.checked(asked & earlier, "With the calibration, that leaves out")
        if names := self._inputs.names(~used):
            log.warning("The model is %s", going_without(names))
        return used

    def _as_trained(self) -> Trained:
        return self._trained or trained_behind(self._about)

    def _starting_point(self, add_to: "Model | None") -> tuple[Trained, Calibration | None]:
        """The trained model to adapt, and the earlier windows to adapt it with."""
        if self._own and add_to is not None:
            raise InputError("With --add-to, MODEL must be the one that `raytl train` wrote.")
        if (earlier := self if self._own else add_to) is None:
            return self._as_trained(), None
        if not (earlier._own and earlier._own.calibration):
            raise InputError(
                "Only a personal model that keeps its calibration windows can be added to. One "
                "that was saved "
                "without them, or calibrated already by an earlier raytl, does not: calibrate the trained "
                "model afresh."
            )
        trained = self._as_trained()
        for key in ("recipe", "layout", "classes", "label", "covariances"):
            if differences(trained.about.get(key), earlier._about.get(key)):
                raise InputError(
                    f"The personal model and the trained one differ in their {key}. Calibrate the trained "
                    "model on all the recordings."
                )
        return trained, earlier._own.calibration

    def _labeller(self, personal: Personal, used: np.ndarray) -> Labeller:
        doubts = self._own is None or self._monitor.outliers is not None or self._monitor.columns is not None
        return Labeller(Session(personal, True, used), personal.classes_, used, doubts, Tally(self.channels))

    def _personal(self, recording: Windows | None, used: np.ndarray) -> Personal:
        """The calibrated classifier; else, if the method needs no labels, one adapted to this recording."""
        if self._own:
            return self._own.personal
        method = self._as_trained().method
        if method.tags.labels == "required" or (recording is None and method.uses_unlabelled):
            raise InputError(
                f"This {self._about['method']} model has to be calibrated first: "
                "run `raytl calibrate MODEL RECORDINGS --out PERSONAL`, and use PERSONAL."
            )
        if method.uses_unlabelled:
            log.warning(
                "This model is not calibrated, so it adapts to the recording and assumes that all classes "
                "occur in it. For a recording of a single state, run `raytl calibrate` first."
            )
        nothing = Screened(method.windows_of(None, "X"), replace(self._monitor, used=used))
        return calibrate(method, nothing, recording, self._about["smooth"])


def _unlabelled(
    recordings: Sequence[Recording], inputs: Inputs, options: Mapping[str, Any], used: np.ndarray
) -> Windows | None:
    """The windows of these recordings, whose trials are numbered through."""
    parts: list[Windows] = []
    for recording in recordings:
        baselines = inputs.baselines(None, options, used)
        windows = inputs.windows(recording, options, used, baselines=baselines)[0].windows(inputs.layout)
        parts.append(replace(windows, trial=windows.trial + (parts[-1].trial[-1] + 1 if parts else 0)))
    return Windows.join(parts) if parts else None
