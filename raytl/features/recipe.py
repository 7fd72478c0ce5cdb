"""How a signal becomes features. Stores and models carry their recipe."""

import math
import re
from collections.abc import Sequence
from typing import Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from raytl.errors import InputError

SEED_BANDS = {
    "delta": (1.0, 3.0),
    "theta": (4.0, 7.0),
    "alpha": (8.0, 13.0),
    "beta": (14.0, 30.0),
    "gamma": (31.0, 50.0),
}
# SEED's bands list whole bins, and so leave gaps between their edges, which a filter would lose.
_ADJOINING = [(1.0, 4.0), (4.0, 8.0), (8.0, 13.0), (13.0, 30.0), (30.0, 45.0)]

FEATURES = ("de", "psd", "dasm", "rasm", "dcau")
MAX_SECONDS = 600.0
MIN_STEP = 0.001
MAX_SFREQ = 100_000.0
LARGEST_SAMPLE = 1e12  # in microvolts. The squares of larger ones overflow, so filters take them as missing.
_ADDED = (
    "covariance_bands",
    "reference",
    "baseline",
    "log",
    "drop_bad",
    "samples",
    "signal_rate",
    "signal_band",
)


class Recipe(BaseModel):
    """Feature settings: seconds for `window` and `step`, Hz for the rest."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    feature: str = "de"  # one of `FEATURES`, or several with commas between them
    bands: dict[str, tuple[float, float]] = SEED_BANDS
    covariance_bands: dict[str, tuple[float, float]] | None = None  # set by `with_bands`
    window: float = 1.0
    step: float | None = None  # the window's length, if None
    bandpass: tuple[float, float] | None = None
    notch: float | None = None
    reference: Literal["average"] | tuple[str, ...] | None = None  # or the electrodes whose mean it is
    interpolate: bool = True  # a channel that is dead or marked as bad in a recording, from its neighbours
    baseline: str | None = None  # the label of the rest that each trial is taken relative to
    log: bool = False  # take the natural logarithm of the PSD
    drop_bad: bool = False  # leave the windows whose quality is not ok out of a store and of a calibration
    samples: bool = False  # also keep each window's signal, for the methods that read it
    signal_rate: float | None = None  # of that signal; see `sample_rate`
    signal_band: tuple[float, float] | None = (
        None  # what it is filtered to; by default, the span of the bands
    )

    @model_serializer(mode="wrap")
    def _as_released(self, fields: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A store is known by its recipe's hash, which a field that format 1 lacked must not change."""
        kept = {key: value for key, value in fields(self).items() if value or key not in _ADDED}
        return {key: value for key, value in kept.items() if (key, value) != ("interpolate", True)}

    @field_validator("feature", mode="before")
    @classmethod
    def _in_order(cls, value: Any) -> str:
        names = [name.lower() for name in _names(value)]
        if not names or set(names) - set(FEATURES):
            raise ValueError(f"choose one or more of {', '.join(FEATURES)}, not {value!r}")
        return ",".join(name for name in FEATURES if name in names)

    @field_validator("reference", mode="before")
    @classmethod
    def _average_or_names(cls, value: Any) -> str | tuple[str, ...] | None:
        if value is None:
            return None
        names = _names(value)
        averages = [name for name in names if name.lower() in ("average", "avg", "car")]
        if not names or (averages and len(names) > 1):
            raise ValueError(f"give average, or the names of electrodes, such as M1,M2, not {value!r}")
        return "average" if averages else tuple({name.casefold(): name for name in names}.values())

    @field_validator("baseline", mode="before")
    @classmethod
    def _a_label(cls, value: Any) -> str | None:
        if value is not None and (isinstance(value, bool) or not str(value).strip()):
            raise ValueError(f"give the label of the baselines, such as rest, not {value!r}")
        return None if value is None else str(value).strip()

    @model_validator(mode="before")
    @classmethod
    def _implied(cls, values: Any) -> Any:
        """A rate or a band for the signal says that it is kept."""
        keeps = isinstance(values, dict) and (values.get("signal_rate") or values.get("signal_band"))
        return values | {"samples": True} if keeps else values

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, seconds in (("window", self.window), ("step", self.step)):
            if seconds is not None and not MIN_STEP <= seconds <= MAX_SECONDS:
                raise ValueError(
                    f"{name} must be from {MIN_STEP:g} to {MAX_SECONDS:g} seconds, not {seconds:g}"
                )
        if self.log and "psd" not in self.features:
            raise ValueError("log goes with the feature psd, since de is a logarithm already")
        if not self.bands or not all(name.strip() for name in self.bands):
            raise ValueError("bands must hold at least one band, each with a name")
        if self.covariance_bands and list(self.covariance_bands) != list(self.bands):
            raise ValueError("covariance_bands must have the names of bands, in their order")
        for name, (low, high) in [*self.bands.items(), *(self.covariance_bands or {}).items()]:
            if not 0 <= low < high <= MAX_SFREQ / 2:
                raise ValueError(
                    f"band {name} must rise from a low to a high edge in Hz, not {low:g}-{high:g}"
                )
            if not self.bins(name):
                raise ValueError(
                    f"a window of {self.window:g} s resolves steps of {1 / self.window:g} Hz, and none "
                    f"falls in band {name} ({low:g}-{high:g} Hz): use a longer window or a wider band"
                )
        if self.bandpass and not 0 < self.bandpass[0] < self.bandpass[1]:
            low, high = self.bandpass
            raise ValueError(
                f"bandpass must rise from a low edge above 0 Hz to a high one, not {low:g}-{high:g}"
            )
        if self.notch is not None and self.notch <= 0:
            raise ValueError(f"notch must be a frequency above 0 Hz, such as 50 or 60, not {self.notch:g}")
        if self.signal_rate is not None and not 0 < self.signal_rate <= MAX_SFREQ:
            raise ValueError(
                f"signal_rate must be above 0 and at most {MAX_SFREQ:g} Hz, not {self.signal_rate:g}"
            )
        low, high = self.sample_band
        if not 0 <= low < high:
            raise ValueError(f"signal_band must rise from a low to a high edge in Hz, not {low:g}-{high:g}")
        if high >= self.sample_rate / 2:
            raise ValueError(
                f"a signal_rate of {self.sample_rate:g} Hz cannot carry frequencies up to {high:g} Hz: raise "
                f"it, or give a signal_band that ends below {self.sample_rate / 2:g} Hz"
            )
        return self

    def without_signal(self) -> "Recipe":
        """The same features, for a model that does not read the signal."""
        return self.model_copy(update={"samples": False, "signal_rate": None, "signal_band": None})

    def with_bands(self, names: Sequence[str]) -> "Recipe":
        """The same features and covariances in some of the bands, without the signal."""
        edges = {"bands": self.bands, "covariance_bands": self.covariance_edges}
        chosen = {key: {name: bands[name] for name in names} for key, bands in edges.items()}
        return self.without_signal().model_copy(update=chosen)

    @property
    def covariance_edges(self) -> dict[str, tuple[float, float]]:
        """The pass band of each covariance matrix, in Hz."""
        usual = list(self.bands.items()) == list(SEED_BANDS.items())
        return self.covariance_bands or (
            dict(zip(SEED_BANDS, _ADJOINING, strict=True)) if usual else self.bands
        )

    @property
    def features(self) -> list[str]:
        return self.feature.split(",")

    @property
    def is_grid(self) -> bool:
        """Whether there is one feature for each channel and band. Any others are computed from the DE."""
        return self.feature in ("de", "psd")

    @property
    def grid_feature(self) -> str:
        """What is computed or read for each channel and band."""
        return self.feature if self.is_grid else "de"

    @property
    def reference_electrodes(self) -> tuple[str, ...]:
        return self.reference if isinstance(self.reference, tuple) else ()

    @property
    def states_window(self) -> bool:
        """Whether the user gave the window's length. A table of features has no clock otherwise."""
        return "window" in self.model_fields_set

    @property
    def is_linear(self) -> bool:
        """Whether the features are powers, and not their logarithms."""
        return self.feature == "psd" and not self.log

    @property
    def sample_band(self) -> tuple[float, float]:
        """The band to which the kept signal is filtered, in Hz."""
        lows, highs = zip(*self.bands.values(), strict=True)
        return self.signal_band or (min(lows), max(highs))

    @property
    def sample_rate(self) -> float:
        """The kept signal's rate: by default 128 Hz, doubled until it is 2.5 times the band's high edge."""
        return self.signal_rate or 128.0 * 2.0 ** max(
            0, math.ceil(math.log2(2.5 * self.sample_band[1] / 128))
        )

    @property
    def n_samples(self) -> int:
        """How many samples a window keeps of each channel."""
        return max(1, round(self.window * self.sample_rate)) if self.samples else 0

    def bins(self, band: str) -> range:
        """The DFT bins of a band, both edges included. Bin k lies at k / window Hz at any sampling rate."""
        low, high = self.bands[band]
        return range(max(1, math.ceil(low * self.window - 1e-9)), math.floor(high * self.window + 1e-9) + 1)

    def check_rate(self, sfreq: float) -> None:
        """Refuse a sampling rate that cannot carry this recipe's frequencies."""
        if not 0 < sfreq <= MAX_SFREQ:
            raise InputError(f"sfreq must be above 0 and at most {MAX_SFREQ:g} Hz, not {sfreq:g}.")
        nyquist = sfreq / 2
        over = [f"band {name} ({lo:g}-{hi:g} Hz)" for name, (lo, hi) in self.bands.items() if hi > nyquist]
        if self.bandpass and self.bandpass[1] >= nyquist:
            over.append(f"the band-pass (to {self.bandpass[1]:g} Hz)")
        if self.signal_band and self.signal_band[1] > nyquist:
            over.append(f"the signal's band (to {self.signal_band[1]:g} Hz)")
        if self.notch and self.notch >= nyquist:
            over.append(f"the notch ({self.notch:g} Hz)")
        if over:
            raise InputError(
                f"A rate of {sfreq:g} Hz has its Nyquist frequency at {nyquist:g} Hz, too low for "
                f"{' and '.join(over)}. Choose frequencies below {nyquist:g} Hz."
            )


def _names(value: Any) -> list[str]:
    """From a list, or from text with commas."""
    items = value if isinstance(value, list | tuple) else re.split("[,;]", str(value))
    return [name for item in items if (name := str(item).strip())]
