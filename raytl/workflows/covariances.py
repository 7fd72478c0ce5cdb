"""Whether a store gets covariances, and of which channels."""

import logging
from collections.abc import Collection
from dataclasses import replace

from raytl.common.dataset import MOST_CHANNELS, Layout
from raytl.errors import InputError
from raytl.extraction.montage import covering
from raytl.storage.update import Update
from raytl.workflows.scope import Scope, names

log = logging.getLogger(__name__)


def keeps_covariances(layout: Layout, wanted: bool | None) -> bool:
    """Whether a store gets covariances. `wanted` is None where the user has not said."""
    if wanted and not layout.from_signal:
        raise InputError("--covariances needs signals, and this input holds ready features. Leave it out.")
    return layout.from_signal and wanted is not False


def bounded(layout: Layout, wanted: bool | None) -> Layout:
    """With the covariances of only some channels, if there are many and the user has not said."""
    if wanted is not None or not layout.from_signal or len(layout.channels) <= MOST_CHANNELS:
        return layout
    log.warning(
        "The store keeps the covariances of %d of the %d channels, which `raytl inspect` names, and the "
        "features of all. To keep all covariances too, add --covariances.",
        MOST_CHANNELS, len(layout.channels),
    )  # fmt: skip
    return replace(layout, covariance_channels=covering(layout.channels, MOST_CHANNELS))


def beside_stored(
    layout: Layout,
    wanted: bool | None,
    update: Update,
    scope: Scope,
    given: Collection[str],
    remove: Collection[str],
) -> Layout:
    """As `bounded`, but covariances that stay in the store decide the channels, since all must have the same.

    The subjects in `given` are extracted within the `scope`, and those of the slugs in `remove` go.
    """
    staying = [
        name
        for name, entry in update.stored.items()
        if update.files.slug(name) not in remove
        and any(s.has("covariances") for s in (scope.kept(entry) if name in given else entry.sessions))
    ]
    if not (update.old and staying):
        return bounded(layout, wanted)
    stored = Layout(**update.old["layout"]).covariance_channels
    if wanted and stored:
        raise InputError(
            f"{update.files.location} keeps the covariances of {len(stored)} channels for subject(s) "
            f"{names(staying)}, and --covariances asks for all. Leave it out, or extract everyone again."
        )
    return replace(layout, covariance_channels=stored)
