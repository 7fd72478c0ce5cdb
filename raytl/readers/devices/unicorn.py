"""g.tec's Unicorn Recorder: 8 channels at 250 Hz, motion sensors, battery, a counter and a flag."""

from raytl.readers.columns import Export
from raytl.readers.text.numbers import parse
from raytl.readers.text.sheets import Sheet, name_in
from raytl.readers.timing.timeline import Device

_NAMES = [
    *(f"EEG {number}" for number in range(1, 9)),
    *(f"{sensor} {axis}" for sensor in ("Accelerometer", "Gyroscope") for axis in "XYZ"),
    *("Battery Level", "Counter", "Validation Indicator"),
]


def recognise(sheet: Sheet) -> Export | None:
    if not any(sheet.columns) and len(sheet.columns) - len(_NAMES) in (0, 1) and _ends_like_one(sheet):
        sheet.name_columns([*_NAMES, "Trigger"][: len(sheet.columns)])
    if "eeg 8" in sheet.keys and {"validation indicator", "valid"}.intersection(sheet.keys):
        return Export("unicorn", device=Device(250.0))
    return None


def _ends_like_one(sheet: Sheet) -> bool:
    """The recorder can leave out its header."""
    rows = [[parse(name_in(cells, index), ".") for index in (14, 15, 16)] for _, cells in sheet.sample[:20]]
    first = rows[0][1] or 0
    return len(rows) > 2 and all(
        0 <= (battery or 0) <= 100 and count == first + index and valid in (0, 1)
        for index, (battery, count, valid) in enumerate(rows)
    )
