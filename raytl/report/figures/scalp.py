"""Scalp maps: of each class by band, before and after style transfer mapping, and of importance."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from raytl.report.blocks import Picture
from raytl.report.facts.ranking import Entry
from raytl.report.figures.canvas import (
    FAINT,
    GREY,
    INK,
    Scale,
    class_name,
    colour_bar,
    finish,
    finish_method,
    panel,
    short,
)

_RING = 0.8  # the radius of Fpz, T7, Oz and T8, in a head of radius 1
_DENSE = 8  # fewer electrodes are drawn as discs: a surface through them would be mostly invention
_REACH = 0.7  # nothing is drawn further than this from an electrode
_PITCH = 2.4

STAGES = {
    "calibration_before": ("Calibration", "before"),
    "calibration_after": ("Calibration", "after"),
    "test_before": ("Test", "before"),
    "test_after": ("Test", "after"),
    "source": ("Source", "as it is"),
}


def positions(channels: list[str]) -> dict[int, np.ndarray]:
    """Where each channel that the 10-05 system names lies, seen from above with the nose up."""
    from mne.channels import get_builtin_montages, make_standard_montage

    montage = (
        "colin27_1005" if "colin27_1005" in get_builtin_montages() else "standard_1005"
    )  # before MNE 1.13
    at = {name.lower(): xyz for name, xyz in make_standard_montage(montage).get_positions()["ch_pos"].items()}
    centre = np.mean([at[name] for name in ("t7", "t8", "fpz", "oz")], axis=0)
    axes = np.array([(at["t8"] - at["t7"]) / 2, (at["fpz"] - at["oz"]) / 2, at["cz"] - centre]).T
    found = {}
    for i, name in enumerate(channels):
        if name.lower() in at:
            x, y, z = np.linalg.solve(axes, at[name.lower()] - centre)
            radius, angle = min(1, _RING * np.arctan2(np.hypot(x, y), z) / (np.pi / 2)), np.arctan2(y, x)
            found[i] = radius * np.array([np.cos(angle), np.sin(angle)])
    return found


def maps(
    values: np.ndarray, places: np.ndarray, classes: list[str], bands: list[str], marks: Sequence[str] = ()
) -> Picture:
    """`values` has shape (classes, electrodes, bands), and `places` (electrodes, 2). NaN is blank."""
    values = np.nan_to_num(values)  # which is white
    reach = abs(values).max(axis=(0, 1))
    scale = Scale("RdBu_r", -1, 1)
    columns = [
        (short(band, 12), f"±{most:.2g}" if most else "n.s.") for band, most in zip(bands, reach, strict=True)
    ]
    ax = _heads(values / np.where(reach, reach, 1), places, scale, classes, columns)
    colour_bar(ax, scale, "Share of band's range")
    note = f"each class less the mean of the classes · {len(places)} electrodes · blank: not significant"
    return finish(ax, "scalp", "Features by class and band", [" · ".join([note, *marks])])


def importance(
    entry: Entry, values: np.ndarray, places: np.ndarray, names: list[str], most: float
) -> Picture:
    """A disc for each electrode, on a scale up to `most`. NaN is blank."""
    ax, scale, shown = panel(1.9, 1.9), Scale("Oranges", 0, 100 * most or 1), np.isfinite(values)
    _outline(ax, 0, 0)
    size = 150 if len(places) <= 32 else 55
    ax.scatter(places[~shown, 0], places[~shown, 1], s=size, fc="none", ec=FAINT, lw=0.8, clip_on=False)
    fill = scale.colours(100 * values[shown])
    ax.scatter(places[shown, 0], places[shown, 1], s=size, c=fill, ec=INK, lw=0.5, zorder=3)
    for name, (x, y), value in zip(names, places, values, strict=True) if len(places) <= 32 else ():
        ax.text(x, y, name, ha="center", va="center", size=5, color="white" if value > 0.6 * most else INK)
    ax.set(xlim=(-1.2, 1.2), ylim=(-1.2, 1.2))
    ax.set_axis_off()
    if shown.any():
        colour_bar(ax, scale, "Points lost")
    return finish_method(ax, "importance", entry, f"{shown.sum()} of {len(places)} channels significant")


def _outline(ax: Axes, x: float, y: float) -> Circle:
    head = Circle((x, y), 1, fill=False, ec=INK, lw=0.7, zorder=2)
    ax.add_artist(head)
    ax.plot(x + np.array([-0.16, 0, 0.16]), y + np.array([0.99, 1.15, 0.99]), color=INK, lw=0.7)
    return head


def mapped(
    entry: Entry,
    band: str,
    means: Mapping[str, np.ndarray],
    places: np.ndarray,
    classes: list[str],
    note: str,
) -> Picture:
    """`means` holds an array of shape (classes, electrodes) for each of `STAGES`."""
    values = np.stack([means[stage] for stage in STAGES], axis=-1)
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    scale = Scale("viridis", low, high if high > low else low + 1)
    ax = _heads(values, places, scale, classes, list(STAGES.values()))
    colour_bar(ax, scale, "Mean feature")
    title = f"{short(band, 12)} before and after the map of {short(entry.name)}"
    return finish(ax, f"mapped-{band}", title, [entry.note, note])


def _heads(
    values: np.ndarray, places: np.ndarray, scale: Scale, classes: list[str], columns: list[tuple[str, str]]
) -> Axes:
    """A head for each class and column. `values` is (classes, electrodes, columns); NaN is grey."""
    ax = panel(len(columns), len(classes))
    weights = _interpolation(places) if len(places) >= _DENSE else None
    for k, j in np.ndindex(len(classes), len(columns)):
        x, y = _PITCH * j, -_PITCH * k
        head = _outline(ax, x, y)
        at = places + np.array([x, y])
        if weights is None:
            fill = scale.colours(values[k, :, j])
            ax.scatter(at[:, 0], at[:, 1], s=80, c=fill, ec=INK, lw=0.5, zorder=3, clip_on=False)
        else:
            pixels, box = scale.colours(weights @ values[k, :, j]), (x - 1, x + 1, y - 1, y + 1)
            ax.imshow(pixels, extent=box, origin="lower", interpolation="none").set_clip_path(head)
            ax.plot(*at.T, "o", color=INK, ms=1.2, mew=0)
    for j, (name, under) in enumerate(columns):
        ax.text(_PITCH * j, 1.62, name, ha="center")
        ax.text(_PITCH * j, 1.28, under, ha="center", size=6.5, color=GREY)
    for k, label in enumerate(classes):
        ax.text(-1.3, -_PITCH * k, class_name(label), ha="right", va="center")
    half, width, height = _PITCH / 2, _PITCH * len(columns), _PITCH * len(classes)
    ax.set(xlim=(-half, width - half), ylim=(half - height, half), aspect="auto")
    ax.set_axis_off()
    return ax


def _interpolation(places: np.ndarray, size: int = 96) -> np.ndarray:
    """Each electrode's weight at each pixel, (size, size, electrodes); NaN far from all of them."""
    from scipy.interpolate import RBFInterpolator

    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, size)] * 2), axis=-1).reshape(-1, 2)
    # The linear kernel hardly overshoots. Smoothing lets T3 and T7, two names of one place, both be given.
    weights = RBFInterpolator(places, np.eye(len(places)), kernel="linear", smoothing=1e-3)(grid)
    weights[np.linalg.norm(grid[:, None] - places, axis=-1).min(axis=1) > _REACH] = np.nan
    return np.asarray(weights).reshape(size, size, -1)
