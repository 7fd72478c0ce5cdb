"""Which device or program wrote a text file of samples."""

import re
from dataclasses import replace
from itertools import islice

from raytl.common.naming import listed
from raytl.errors import InputError
from raytl.readers.channels import canonical, is_scalp_position
from raytl.readers.columns import Columns, assign, is_clock
from raytl.readers.devices import brainflow, emotiv, mind_monitor, muse_lsl, openbci, openvibe, plain, unicorn
from raytl.readers.options import ReadOptions
from raytl.readers.text import grid
from raytl.readers.text.numbers import likely_mark
from raytl.readers.text.sheets import Sheet, name_in

_DEVICES = (openbci, emotiv, mind_monitor, muse_lsl, openvibe, unicorn, brainflow)


def recognise(sheet: Sheet, options: ReadOptions) -> Columns:
    """Name the sheet's columns if its writer did not, and tell what each holds."""
    export = next(filter(None, (device.recognise(sheet) for device in _DEVICES)), None) or plain.recognise(
        sheet
    )
    device = replace(export.device, sfreq=export.device.sfreq or plain.stated_rate(sheet.title))
    export = replace(export, device=device, unit=plain.stated_unit(sheet.title))
    clocks = [index for index, title in enumerate(sheet.columns) if is_clock(title)]
    if clocks and not any(name_in(cells, index) for _, cells in sheet.sample for index in clocks):
        export = replace(export, has_clock=False)
    columns = assign(
        sheet.columns, grid.first_values(sheet, options.decimal or likely_mark(sheet)), export, options
    )
    _refuse_long_form(sheet, columns)
    as_table = "If it is a table of features, give its own path" + (
        " and no --pattern." if options.label_column else ", with --subject-column and --label-column."
    )
    if columns.clock is None and not (options.sfreq or device.sfreq):
        raise InputError(
            f"It has no column of timestamps. If it holds samples, name their rate with --sfreq. {as_table}"
            + f" It has {listed(sheet.columns, 6)}{'' if columns.eeg else ', and no EEG'}."
            * any(sheet.columns)
        )
    return columns


def _refuse_long_form(sheet: Sheet, columns: Columns) -> None:
    """A row for each sample of each electrode would pass for one channel at a higher rate."""
    if any(map(is_scalp_position, columns.eeg)):
        return
    for index, name in enumerate(sheet.keys):
        if re.fullmatch(r"(ch|chan|channel|electrode|sensor) ?(name|label|position)?", name):
            found = {canonical(name_in(cells, index)) for _, cells in islice(sheet.rows(), 1024)}
            if len(electrodes := sorted(filter(is_scalp_position, found))) > 1:
                raise InputError(
                    f"Its column {sheet.columns[index]} gives each row to one electrode "
                    f"({listed(electrodes, 4)}). Save it with a column for each electrode."
                )
