"""Mistakes in a design, and targets that it cannot score, found before any work starts."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from raytl.common.dataset import TrialInfo
from raytl.common.naming import listed
from raytl.errors import InputError
from raytl.evaluation.channels import without_covariances
from raytl.evaluation.protocols import Domain, Fold
from raytl.evaluation.view import View
from raytl.evaluation.workspace import Workspace
from raytl.methods.contract.splits import n_calibrating
from raytl.methods.foreign import Foreign, as_method
from raytl.storage.store import Store

log = logging.getLogger(__name__)

_NAMED = 10
_HOW_TO_ADD = {
    "covariances": "`raytl extract --covariances` on the recordings adds them, and leaves the "
    "features as they are.",
    "signal": "Run `raytl extract` again, with --samples and --overwrite. In Python, pass samples=True.",
}


def scorable_folds(
    workspace: Workspace, folds: Sequence[Fold], methods: Mapping[str, Any]
) -> tuple[list[Fold], list[dict[str, str]]]:
    """The folds on which these estimators can be scored, and the others with a reason each.

    Raises `InputError` if the design itself is at fault, or if no fold is left.
    """
    _check_design(workspace, folds, methods)
    calibrated = any(as_method(method).uses_labels for method in methods.values())
    kept, skipped = [], dict[tuple[Domain, str], None]()
    for fold in folds:
        if reason := why_unscorable(workspace, fold, calibrated):
            skipped[fold.target, reason] = None
        else:
            kept.append(fold)
    lines = [f"Subject {workspace.population.name(target)} {reason}" for target, reason in skipped]
    if not kept:
        raise InputError(
            f"No target of {workspace.store.files.location} can be scored. {' '.join(lines[:3])}"
        )
    for line in lines[:_NAMED]:
        log.warning("Skipped: %s", line)
    _warn_of_short_calibration(workspace, list(dict.fromkeys(fold.target for fold in kept)))
    return kept, [
        {"target": target.subject, "session": target.session or "all", "reason": reason}
        for target, reason in skipped
    ]


def why_unscorable(workspace: Workspace, fold: Fold, calibrated: bool) -> str | None:
    """What is wrong with a fold's target, as the rest of a sentence that begins with its name."""
    if workspace.cross_validates:
        reasons = (_why_not_held_out(part, fold, calibrated) for part in workspace.parts(fold.target))
        return next(filter(None, reasons), None)
    design, by_class = workspace.design, _trials_by_class(workspace, fold.target)
    known = workspace.apart_from(fold.target).classes(workspace.population.sources(fold))
    if len(known) < 2:
        return f"has sources with only the class {', '.join(known)}. Add recordings of another."
    if not design.calibrates:
        return None
    if calibrated and (absent := [label for label in known if label not in by_class]):
        return (
            f"has no window of class {', '.join(absent)}, so calibration would lack it. Add its recordings."
        )
    if calibrated and (strange := [label for label in by_class if label not in known]):
        return f"has the class {', '.join(strange)}, which its sources lack. Check its labels."
    if workspace.repeats(fold.target) or any(len(trials) == 1 for trials in by_class.values()):
        target = workspace.target(fold.target).only("row")
        test = target[workspace.split(fold.target, target).test]
        tested = np.unique(test.y[test.arrays["row"] >= 0])
        if lost := [label for label in by_class if label not in tested]:
            fix = "Lower --calibration" if design.calibration else "Give --calibration N"
            return (
                f"has one trial of class {lost[0]}, with {by_class[lost[0]][0].n_windows} windows: too few "
                f"to calibrate on {design.calibration or 'all of it'} and test after a gap. {fix}."
            )
    return None


def _why_not_held_out(part: Workspace, fold: Fold, calibrated: bool) -> str | None:
    others, own = part.apart_from(fold.target), part.classes([fold.target])
    known, left = others.classes(part.population.sources(fold)), others.classes([fold.target])
    if len(known) < 2 or (part.population.within_subject and known != own):
        lacking = ", ".join(label for label in own if label not in known) or "another"
        return (
            f"has no trial of class {lacking} left to learn from while some are tested. Add recordings of it."
        )
    if calibrated and part.design.calibrates and left != known:
        differing = ", ".join(sorted({*left} ^ {*known}))
        return f"cannot calibrate on class {differing} while some trials are tested. Add recordings of it."
    return None


def check_inputs(workspace: Workspace, methods: Mapping[str, Any]) -> None:
    """Refuse the methods whose input the store lacks, and warn of those that may have wanted another."""
    view, stores = workspace.store, [member.store for member in workspace.store.members]
    readers = [label for label, each in methods.items() if "covariances" in as_method(each).tags.inputs]
    if readers and "covariances" in view.arrays:
        _check_covariances(view, readers)
    for label, method in ((label, as_method(each)) for label, each in methods.items()):
        tags = method.tags
        for store in stores:
            if tags.input not in store.arrays:
                raise InputError(lacking(store, tags.input, f", which {label} needs"))
            if tags.optional_input and tags.optional_input not in store.arrays and view.layout.from_signal:
                log.warning("%s", lacking(store, tags.optional_input, f", which {label} would use"))
        if tags.input not in view.arrays:
            raise InputError(f"{label} reads the signal. {view.no_signal}")
        if isinstance(method, Foreign) and not method.states_input and _from_epochs(view.header):
            log.warning(
                "%s is given band-power features that raytl computed from your epochs, and not the epochs. "
                "If it expects them, as CSP and pyRiemann's pipelines do, use Baseline(pipeline, "
                'input="signal"), or give your class `input = "signal"`. If it wants the '
                'features, say input="features".',
                label,
            )


def _check_covariances(view: View, readers: Sequence[str]) -> None:
    """Say if a study's channels cost it covariances, and refuse to go on with under half of a store's."""
    channels, n_left = view.layout.channels, len(view.layout.in_covariances)
    left_out = [name for name in channels if name not in view.layout.in_covariances]
    if view.layout.in_covariances == view.members[0].store.layout.in_covariances:
        return
    for store, *_ in view.members:
        if absent := without_covariances(store, left_out):
            cause = (
                f"{store.files.location} keeps no covariances of {listed(absent, 8)}, so {listed(readers)}"
            )
            fix = "Extract it again with --covariances, or with only these --channels."
            if 2 * n_left < len(store.layout.in_covariances):
                raise InputError(
                    f"{cause} would get those of {n_left} of the {len(channels)} channels. {fix}"
                )
            log.warning("%s will get those of %d of the %d channels. %s", cause, n_left, len(channels), fix)


def lacking(store: Store, name: str, clause: str = "") -> str:
    """The message that a store lacks an input, and how to get it."""
    advice = (
        _HOW_TO_ADD[name] if store.layout.from_signal else "Ready features, such as a table, cannot give any."
    )
    return f"{store.files.location} has no {'samples' if name == 'signal' else name}{clause}. {advice}"


def _from_epochs(header: Mapping[str, Any]) -> bool:
    """Whether a store with this header was made from signals that were given in Python."""
    return bool(header["format"] == "arrays" and header["layout"]["from_signal"])


def _check_design(workspace: Workspace, folds: Sequence[Fold], methods: Mapping[str, Any]) -> None:
    location, population, design = workspace.store.files.location, workspace.population, workspace.design
    if not folds:
        needed = "a subject with two sessions" if population.within_subject else "at least two subjects"
        subjects = {domain.subject for domain in population.domains}
        raise InputError(
            f"The {population.protocol} protocol needs {needed}, but {location} offers {len(subjects)} "
            f"subject(s) with {len({d.session for d in population.domains})} session(s). "
            + "A copy of the target is no source. " * bool(population.barred)
            + "--exclude and --sources leave out others. " * bool(design.exclude or design.sources)
            + "Extract more, or change --protocol."
        )
    classes = workspace.classes(population.domains)
    if len(classes) < 2:
        raise InputError(f"{location} holds only the class {classes}. Check where its labels come from.")
    check_inputs(workspace, methods)
    if workspace.store.layout.from_signal and workspace.store.header["version"] < 3:
        log.warning(
            "%s is from an earlier raytl, and lacks each window's quality. Folds then cannot "
            "screen and repair "
            "as a deployed model does. Run `raytl extract` again to add it.",
            location,
        )
    if workspace.design.calibrates:
        return
    if wanting := [label for label, method in methods.items() if as_method(method).tags.labels == "required"]:
        raise InputError(
            f"{', '.join(wanting)} cannot work without labelled windows of the target. "
            "Give --calibration N, the number of windows per class."
        )
    adapting = [label for label, method in methods.items() if as_method(method).tags.unlabelled == "required"]
    if workspace.design.live and adapting:
        raise InputError(
            f"{', '.join(adapting)} must see windows of the target, and --live shows it only those of the "
            "calibration. Give --calibration N, the number of windows per class."
        )


def _warn_of_short_calibration(workspace: Workspace, targets: Sequence[Domain]) -> None:
    n, n_trials = workspace.design.calibration, workspace.design.calibration_trials or 1
    few_windows, few_trials = [], []
    for target in targets:
        for label, trials in _trials_by_class(workspace, target).items():
            used, who = trials[: n_calibrating(n_trials, len(trials))], workspace.population.name(target)
            if (offered := sum(trial.n_windows for trial in used)) < n:
                few_windows.append(f"subject {who}, class {label}: {offered}")
            if len(used) < n_trials:
                few_trials.append(f"subject {who}, class {label}: {len(used)}")
    if few_windows:
        log.warning(
            "Some first trials give fewer than %d calibration windows (%s). --calibration-trials takes "
            "them from more trials.", n, "; ".join(few_windows[:5]),
        )  # fmt: skip
    if few_trials:
        log.warning(
            "Some classes calibrate on fewer than %d trials, so that one is left to test (%s).",
            n_trials, "; ".join(few_trials[:5]),
        )  # fmt: skip


def affordable_calibration(workspace: Workspace) -> int:
    """The papers' 20 windows per class, or a third of the shortest trial that also has to give a test."""
    groups = (
        trials
        for domain in workspace.population.targets
        for trials in _trials_by_class(workspace, domain).values()
    )
    return max(1, min([20, *(trials[0].n_windows // 3 for trials in groups if len(trials) == 1)]))


def _trials_by_class(workspace: Workspace, domain: Domain) -> dict[str, list[TrialInfo]]:
    by_class: dict[str, list[TrialInfo]] = {}
    for trial in workspace.trials(domain):
        by_class.setdefault(trial.label, []).append(trial)
    return by_class
