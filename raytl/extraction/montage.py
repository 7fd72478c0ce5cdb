"""Standard electrode positions, and the spherical splines that estimate one electrode from others."""

import re
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from raytl.common.naming import listed, natural_key
from raytl.common.windows import evenly
from raytl.errors import InputError
from raytl.readers.channels import canonical

NEAR_CM = 8.0  # neighbours of the 10-20 system lie up to about this far apart
_ORIGIN = (0.0, 0.015, 0.04)  # metres: the centre of the sphere that fits the standard positions
_TEN_TWENTY = re.compile("fp[12]|[fp][z3478]|c[z34]|t[78]|o[12]")
_TEN_TEN = re.compile("(n|fp|af|f|ft|fc|t|c|tp|cp|p|po|o|i)(z|[0-9]+)")


def has_position(name: str) -> bool:
    """Whether the 10-05 system names this electrode, in any spelling."""
    return _key(name) in _positions()


def interpolation(have: Sequence[str], want: Sequence[str]) -> np.ndarray:
    """The matrix, (len(want), len(have)), that turns the signals of `have` into those of `want`.

    A channel that is in `have` is copied. The others are MNE's spherical splines through those of `have`
    that have a standard position. Each row sums to 1, so the result keeps the signals' reference.
    """
    have_keys, want_keys = list(map(_key, have)), list(map(_key, want))
    matrix = np.array([[one == other for other in have_keys] for one in want_keys], float)
    matrix = matrix.reshape(len(want), len(have))
    if rows := [row for row, key in enumerate(want_keys) if key not in have_keys]:
        columns = _placed(have, [want[row] for row in rows])
        known, lacking = tuple(have_keys[i] for i in columns), [want_keys[row] for row in rows]
        distinct = tuple(dict.fromkeys(lacking))
        matrix[np.ix_(rows, columns)] = _splines(known, distinct)[list(map(distinct.index, lacking))]
    return matrix / matrix.sum(axis=1, keepdims=True)


def nearest(have: Sequence[str], want: Sequence[str]) -> list[tuple[str, float]]:
    """For each of `want`, the closest of `have` and its distance in cm. Beyond `NEAR_CM` it tells little."""
    at, given, found = _positions(), {_key(name): name for name in have}, []
    for name in want:
        if _key(name) in given:
            found.append((given[_key(name)], 0.0))
            continue
        placed = [have[i] for i in _placed(have, [name])]
        distances = np.linalg.norm([at[_key(other)] - at[_key(name)] for other in placed], axis=1)
        found.append((placed[distances.argmin()], 100 * float(distances.min())))
    return found


def covering(channels: Sequence[str], n: int) -> list[str]:
    """`n` of these channels, spread over the scalp. Which they are does not depend on the channels' order.

    Each next one is the farthest from those before it. The positions of the 10-20 and then of the 10-10
    system come first, since other caps share them. Names without positions are taken at even intervals.
    """
    keys = sorted(map(_key, channels), key=natural_key)
    if len(placed := [key for key in keys if key in _positions()]) < n:
        chosen = [keys[i] for i in evenly(len(keys), n)]
    else:
        at, distances, chosen = np.array([_positions()[key] for key in placed]), np.ones(len(placed)), []
        ranks = np.array([sum(bool(s.fullmatch(key)) for s in (_TEN_TWENTY, _TEN_TEN)) for key in placed])
        for _ in range(n):
            chosen.append(placed[best := np.lexsort((distances, ranks))[-1]])
            distances, ranks[best] = np.minimum(distances, np.linalg.norm(at - at[best], axis=1)), -1
    return [name for name in channels if _key(name) in chosen]


def _placed(have: Sequence[str], lacking: Sequence[str]) -> list[int]:
    """The positions in `have` of the electrodes that `lacking` can be interpolated from."""
    if strange := [name for name in lacking if not has_position(name)]:
        raise InputError(
            f"Cannot interpolate {listed(strange)}, for want of a standard position. Use the names of the "
            "10-05 system, such as Fp1 and TP9."
        )
    first = {_key(name): i for i, name in reversed(list(enumerate(have))) if has_position(name)}
    if not first:
        raise InputError(
            f"Cannot interpolate {listed(lacking)}: none of {listed(have)} has a standard position. Use the "
            "names of the 10-05 system, such as Fp1 and TP9."
        )
    return sorted(first.values())


def _key(name: str) -> str:
    return canonical(name).casefold()


@cache
def _positions() -> dict[str, np.ndarray]:
    """In metres, in MNE's head coordinates."""
    import mne

    builtin = mne.channels.get_builtin_montages()
    name = "colin27_1005" if "colin27_1005" in builtin else "standard_1005"  # before MNE 1.13
    montage = mne.channels.make_standard_montage(name)
    montage.apply_trans(mne.channels.compute_native_head_t(montage, verbose="error"), verbose="error")
    return {name.casefold(): xyz for name, xyz in montage.get_positions()["ch_pos"].items()}


@lru_cache(maxsize=64)
def _splines(known: tuple[str, ...], lacking: tuple[str, ...]) -> np.ndarray:
    """MNE has no public function for the matrix, so it interpolates one unit impulse of each electrode."""
    import mne

    names = [*known, *lacking]
    raw = mne.io.RawArray(np.eye(len(names), len(known)), mne.create_info(names, 1.0, "eeg"), verbose="error")
    places = {name: _positions()[name] for name in names}
    raw.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    raw.info["bads"] = list(lacking)
    return np.asarray(raw.interpolate_bads(origin=_ORIGIN, verbose="error").get_data()[len(known) :])
