"""Channel names: one spelling for each electrode, and which channels are scalp EEG."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from functools import lru_cache

from raytl.common.naming import listed
from raytl.errors import InputError
from raytl.readers.text.decoding import clean
from raytl.readers.units import microvolts

_ROWS = "N Fp AFp AF AFF F FFT FFC FT FC FTT FCC T C TTP CCP TP CP TPP CPP P PPO PO POO O OI I CB A M"
_SPELLING = {row.lower(): row for row in _ROWS.split()}
_POSITION = re.compile(rf"({'|'.join(_SPELLING)})(z|(?:10|[1-9])h?)")
_RENAMED = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_EARS = ("A1", "A2", "M1", "M2")
_PREFIX = re.compile(r"^(eeg[\s._:-]*|raw[\s_])(?=.)", re.IGNORECASE)
_SUFFIX = re.compile(r"(\s*[-_:]\s*(ref|le|re|ar|avg?|car|[am][12]|a1a2)|\.+)$", re.IGNORECASE)
_UNIT = re.compile(r"(.+?)(?:\s*[(\[]([^()\[\]]+)[)\]]|(?: in)?[ _/]+(.v|\w*volts?))", re.IGNORECASE)
_REPEAT = re.compile(r" #[0-9]+$")
_NUMBERED = re.compile(r"([a-hlr]|ch|chan|channel|electrode|exg channel)?[ _.-]?[0-9]+", re.IGNORECASE)
_NOT_EEG = re.compile(
    # Parts of a name, then whole words, then whole names.
    r"e[cko]g|emg|[hv]eo|aux|gsr|resp|plet|ppg|temp(?!oral)|status|trig|mark|event|annot|acc(?!ip)|gyr|"
    r"batt|count|interpol|cq|time|index|sampl|photic|photo|spo2|pulse|packet|package|quality|imped|valid|"
    r"motion|magnet|quat|digital|analog|sync|epoch|heart|attention|meditation|delta|theta|alpha|beta|gamma|"
    r"mellow|concentration|engagement|excitement|relaxation|optics|ambient|infrared|signal ?strength|"
    r"^(pm\.|pow\.|mag[xyz]|sti|exg ?[0-9]|erg|unnamed|misc|other|not used|reserved|poor ?signal|headband)|"
    r"(?<![a-z])(eda|hsi|eq|imu|mot|mag|rssi|seq|sequence|pkt|cnt|bat|hr|bpm|ttl|din|dio|flag|contact|"
    r"lead ?off|loff|label|labels|class|condition|trial|subject|session|id|idx|frame|roll|pitch|yaw|light|"
    r"lux|blink|[lr]oc|ibi|bursts|suppr)(?![a-z])|"
    r"^(q[0-3]|ir|red|[agm][ _.]?[xyz]|[xyz]([ _-]?axis)?|dt|v?ref|gnd|ground|cms|drl|)$",
    re.IGNORECASE,
)


class MissingChannels(InputError):
    """A recording lacks the channels in `names`."""

    def __init__(self, message: str, names: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.names = list(names)


def _position(name: str) -> str | None:
    match = _POSITION.fullmatch(name.strip().lower())
    spelled = _SPELLING[match[1]] + match[2] if match else None
    return _RENAMED.get(spelled or "", spelled)


def split_unit(name: str) -> tuple[str, str]:
    """Part "Fp1 (mV)" into the name and its unit, which is empty if it states none."""
    match = _UNIT.fullmatch(name := clean(name)[:200])
    return (match[1], unit) if match and microvolts(unit := match[2] or match[3]) else (name, "")


@lru_cache(maxsize=4096)
def canonical(name: str) -> str:
    """Spell an electrode as MNE's standard montages do: "EEG T3-REF", "t7" and "T7." all give "T7".

    A name that is no standard position only loses its prefix and stray spaces.
    """
    if repeat := _REPEAT.search(name):
        return canonical(name[: repeat.start()]) + repeat[0]
    bare = _PREFIX.sub("", split_unit(name)[0])
    if (position := _position(_SUFFIX.sub("", bare))) and (position not in _EARS or "-" not in bare):
        return position
    pair = [_position(part) for part in bare.split("-")]
    return "-".join(filter(None, pair)) if all(pair) else _SUFFIX.sub("", bare) if position is None else bare


@lru_cache(maxsize=4096)
def is_scalp_position(name: str) -> bool:
    """Whether a canonical name is a standard scalp electrode, or a bipolar pair that starts with one."""
    parts = _REPEAT.sub("", name).split("-")
    return all(map(_position, parts)) and parts[0] not in _EARS and not re.fullmatch(r"[AM][0-9]+", parts[0])


def distinct(names: Sequence[str]) -> list[str]:
    """Canonical names, in which the second of two signals called "Cz" is "Cz #2"."""
    found, counts = [], Counter[str]()
    for name in map(canonical, names):
        counts[name.casefold()] += 1
        found.append(name if counts[name.casefold()] == 1 else f"{name} #{counts[name.casefold()]}")
    return found


def is_repeat(name: str) -> bool:
    """Whether `distinct` had to number this name."""
    return bool(_REPEAT.search(name))


@lru_cache(maxsize=4096)
def is_other_signal(name: str) -> bool:
    """Whether a canonical name says that it is no EEG."""
    return bool(_NOT_EEG.search(_REPEAT.sub("", name)))


def called_eeg(labels: Sequence[str]) -> list[str]:
    """The canonical names of the channels whose labels say that they are EEG, as "EEG" and "EEG 17" do."""
    pairs = zip(distinct(labels), labels, strict=True)
    return [name for name, label in pairs if re.match(r"\s*eeg($|[\s_:0-9-])", label, re.IGNORECASE)]


def scalp_channels(names: Sequence[str], declared: Collection[str] = ()) -> list[str]:
    """Pick the scalp EEG among canonical names. The file itself calls those in `declared` EEG.

    Where most are standard positions or numbered electrodes, the rest are left out unless they are declared.
    Where the names are the user's own, only those that name another kind of signal are.
    """
    candidates = [name for name in dict.fromkeys(names) if not is_other_signal(name)]
    standard = [name for name in candidates if is_scalp_position(name)]
    numbered = [name for name in candidates if _NUMBERED.fullmatch(_REPEAT.sub("", name))]
    electrodes = {*standard, *(name for name in declared if not name.startswith(_EARS))}
    if len(standard) > len({*numbered} - {*standard, *_EARS}):
        return [name for name in candidates if name in electrodes]
    if len(numbered) > max(1, len(candidates) / 2):
        electrodes |= {*numbered}
        return [name for name in candidates if name in electrodes]
    if not candidates:  # BioSemi's name for its extra inputs is others' name for their only ones
        return [name for name in names if re.fullmatch(r"exg ?[0-9]+", name, re.IGNORECASE)]
    return candidates


def no_eeg(names: Sequence[str]) -> InputError:
    """The error for a file that has only these channels."""
    return InputError(
        f"It holds no EEG, only {listed(names, 8)}. Export the raw EEG, and keep other exports out of "
        "--pattern. If some of these are EEG, name them with --channels."
    )


def pick(available: Sequence[str], wanted: Sequence[str], kind: str = "channel") -> list[int]:
    """The position of each wanted name, whatever its letter case. Of two equal names, the first counts."""
    positions = {name.casefold(): index for index, name in reversed(list(enumerate(available)))}
    if missing := [name for name in wanted if name.casefold() not in positions]:
        message = f"Missing {kind}{'s' * (len(missing) > 1)} {listed(missing)}; found {listed(available)}."
        if kind == "channel" and len(missing) == len(wanted) and not scalp_channels(available):
            message = f"It holds no EEG. {message}"
        raise MissingChannels(message, missing) if kind == "channel" else InputError(message)
    return [positions[name.casefold()] for name in wanted]
