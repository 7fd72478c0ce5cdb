"""Reading samples from text, whichever device wrote it."""

from collections.abc import Iterator
from contextlib import ExitStack
from tempfile import TemporaryFile
from typing import IO

import numpy as np

from raytl.errors import InputError
from raytl.readers.base import Entry, Event, Header, Recording, Request, Trial
from raytl.readers.columns import Columns
from raytl.readers.devices import mind_monitor, openvibe, plain
from raytl.readers.devices.recognise import recognise
from raytl.readers.formats import arrays
from raytl.readers.formats.variables import Content
from raytl.readers.labelling.events import cut_trials, needs_events
from raytl.readers.labelling.markers import Changes, column_events, is_too_lively, number_name
from raytl.readers.options import ReadOptions
from raytl.readers.text import grid, times
from raytl.readers.text.decoding import plain_name
from raytl.readers.text.numbers import decimal_mark, parse, plain_blocks, read_numbers
from raytl.readers.text.sheets import Row, Sheet, name_in
from raytl.readers.timing.timeline import Evidence, timeline


def header(entry: Entry, options: ReadOptions) -> Header:
    sheet = grid.open_samples(entry.url, options, whole=False)
    if plain.has_a_row_per_channel(sheet):
        return arrays.header_of(_rows_as_channels(sheet, options), options)
    return recognise(sheet, options).header(options)


def trials(entry: Entry, request: Request) -> Iterator[Trial]:
    """Parse the text once into temporary binary files, from which any trial can be read in blocks."""
    options = request.options
    sheet = grid.open_samples(entry.url, options, whole=True)
    if plain.has_a_row_per_channel(sheet):
        yield from arrays.trials_of(_rows_as_channels(sheet, options), entry, request)
        return
    columns = recognise(sheet, options)
    with ExitStack() as stack:
        spool = _Spool(sheet, columns, entry, request, stack)
        spool.fill()
        sfreq, segments, doubts = timeline(evidence := spool.evidence(), options.sfreq)
        request.notes.extend(f"{entry.name}: {doubt}" for doubt in doubts)
        recording = Recording(sfreq, spool.read, segments)

        def markers() -> list[Event]:
            request.notes.extend(sheet.notes)
            is_dated = columns.export.format == openvibe.FORMAT and "event date" in sheet.keys
            if is_dated and columns.label is None and evidence.stamps is not None:
                return list(openvibe.events(sheet, float(evidence.stamps[0]), spool.mark))
            return column_events(spool.changes, columns, spool.n_rows, recording, entry, request)

        yield from cut_trials(entry, request, recording, markers=markers)


def _rows_as_channels(sheet: Sheet, options: ReadOptions) -> Content:
    rows = list(sheet.rows())
    if len(rows) > 1 and not rows[0][1][0].strip():  # EEGLAB heads its export with the samples' times
        rows[0][1][0] = "time" * (parse(rows[1][1][0], ".") is None)
    named = all(parse(cells[0], ".") is None and parse(cells[0], ",") is None for _, cells in rows)
    columns = range(named, len(sheet.columns) - (not rows[0][1][-1].strip()))
    signal = read_numbers(sheet, rows, columns, decimal_mark(sheet, columns, options.decimal))
    titles = [name_in(cells, 0) * named for _, cells in rows]
    return Content([signal], titles, plain.stated_rate(sheet.title), format="csv")


class _Spool:
    """The samples, and the columns that tell time, on disk; and where each marker column changes."""

    def __init__(
        self, sheet: Sheet, columns: Columns, entry: Entry, request: Request, stack: ExitStack
    ) -> None:
        self._sheet, self._columns = sheet, columns
        self._picks, self._sizes = columns.choose(entry, request)
        self._numbers = [*self._picks, *columns.counters, *(columns.flag or ())[:1]]
        self._clock = [] if columns.clock is None else [columns.clock]
        self._files: list[IO[bytes]] = [
            stack.enter_context(TemporaryFile())  # noqa: SIM115
            for _ in range(1 + len(self._numbers) - len(self._picks) + len(self._clock))
        ]
        self._last_time: float | None = None
        self._in_seconds, self._sfreq = False, request.options.sfreq
        self.mark = decimal_mark(sheet, [*self._picks, *self._clock], request.options.decimal)
        self.n_rows = 0
        watched = (
            [*columns.markers, *columns.intervals, *columns.spare, len(sheet.columns)]
            if needs_events(entry, request)
            else []
        )
        self.changes: dict[int, Changes] = {index: [] for index in watched}
        self._cells: dict[int, str] = {}

    def fill(self) -> None:
        sheet = self._sheet
        if self.mark == "." and not sheet.is_xlsx and not self.changes:
            for values in plain_blocks(sheet, [*self._numbers, *self._clock]):
                self._write(values)
        event_rows = self._columns.export.format == mind_monitor.FORMAT
        for chunk in sheet.chunks(first=sheet.header_line + self.n_rows + 1):
            rows: list[Row] = []
            for row in chunk:
                self._watch(row[1], self.n_rows + len(rows))
                if not event_rows or any(row[1][i].strip() for i in self._picks if i < len(row[1])):
                    rows.append(row)
            if rows:
                stamps = [self._timestamps(rows, index) for index in self._clock]
                self._write(np.column_stack([read_numbers(sheet, rows, self._numbers, self.mark), *stamps]))
            for index in self.changes.keys() - self._columns.markers:
                if is_too_lively(len(self.changes[index]), self.n_rows):
                    del self.changes[index]
        if self.n_rows < 2:
            raise InputError(
                "It holds only one sample." if self.n_rows else "It has a header but no samples."
            )

    def _watch(self, cells: list[str], row: int) -> None:
        for index, found in self.changes.items():
            cell = cells[index] if index < len(cells) else ""
            if cell != self._cells.get(index):
                self._cells[index] = cell
                found.append((row, self._marker(cell)))

    def _marker(self, cell: str) -> str:
        name = plain_name(cell)
        if self.mark in name and (number := parse(name, self.mark)) is not None:
            return number_name(number)
        return "" if name.lower() == "nan" else mind_monitor.marker(name)

    def _timestamps(self, rows: list[Row], index: int) -> np.ndarray:
        written_out = ":" in name_in(rows[0][1], index)
        if written_out:
            seconds = np.array([times.seconds_of(name_in(cells, index)) for _, cells in rows])
        else:
            seconds = read_numbers(self._sheet, rows, [index], self.mark)[:, 0]
        if not (sound := np.abs(seconds) < 1e20).all():
            line, cells = rows[int(sound.argmin())]
            raise InputError(
                f"{self._sheet.url}, line {line}: {name_in(cells, index)[:40]!r} is no timestamp. Use "
                "seconds, or the form 2024-01-31 14:05:09.250. A spreadsheet may have changed it: use the "
                "file as it was exported."
            )
        if written_out:
            seconds = times.run_on(seconds, self._last_time) if seconds[0] < 1e8 else seconds
            self._last_time, self._in_seconds = seconds[-1], True
        return seconds

    def _write(self, values: np.ndarray) -> None:
        width = len(self._picks)
        with np.errstate(over="ignore"):
            self._files[0].write((values[:, :width] * self._sizes).astype(np.float32).tobytes())
        if self._columns.flag and self._columns.flag[1]:
            values[:, len(self._numbers) - 1] = values[:, len(self._numbers) - 1] == 0
        for file, column in zip(self._files[1:], values[:, width:].T, strict=True):
            file.write(column.tobytes())
        self.n_rows += len(values)

    def evidence(self) -> Evidence:
        for file in self._files:
            file.flush()
        found = [np.asarray(np.memmap(file, np.float64, "r")) for file in self._files[1:]]
        columns, n_counters = self._columns, len(self._columns.counters)
        # Sample numbers have no decimals, so 0.0, 1.0, 2.0 is a row a second, unless it is milliseconds.
        written = "".join(
            cells[i] for _, cells in self._sheet.sample[:1] for i in self._clock if i < len(cells)
        )
        by_seconds = self.mark in written and found[-1][1] - found[-1][0] == 1 and self._sfreq != 1000
        return Evidence(
            self.n_rows,
            found[-1] if self._clock else None,
            1.0 if self._in_seconds else columns.per_second or (1.0 if by_seconds else None),
            found[:n_counters],
            found[n_counters] if columns.flag else None,
            columns.export.device,
            columns.counts_packets,
        )

    def read(self, first: int, stop: int) -> np.ndarray:
        row = 4 * len(self._picks)
        self._files[0].seek(first * row)
        return (
            np.frombuffer(self._files[0].read((stop - first) * row), np.float32).reshape(stop - first, -1).T
        )
