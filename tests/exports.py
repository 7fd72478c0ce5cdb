"""One signal, and the ways in which devices and scripts export it."""

import struct

import numpy as np

from tests.signals import extract_all, features_of, noise, write_rows

PATTERN = "{subject}-{label}.*"
SIGNAL = noise(8, 256).round(3)
N = SIGNAL.shape[1]
ROWS = np.arange(N)
UNIX = 1_700_000_000
MARKED = [("1", 4), ("2", 3)]  # the trials that `pulses` gives at 256 Hz


def read(tmp_path, rows, delimiter=",", **options):
    write_rows(tmp_path / "a-calm.csv", *rows, delimiter=delimiter)
    return read_folder(tmp_path, **options)


def read_folder(folder, **options):
    plan, [person] = extract_all(folder, pattern=PATTERN, **options)
    return plan, person


def rows_of(*columns):
    """A single value fills its column."""
    n_rows = max(map(np.size, columns))
    return list(zip(*(np.broadcast_to(column, n_rows).tolist() for column in columns), strict=True))


def pulses(idle=0, codes=(1, 2), width=1):
    values = [idle] * N
    for first, code in zip((256, 1280), codes, strict=True):
        values[first : first + width] = [code] * width
    return np.array(values, object if isinstance(idle, str) else None)


def arrivals(sfreq, packet, n_rows=N):
    """Unix times from a computer that stamps each packet as it arrives."""
    return UNIX + (np.arange(n_rows) // packet + 1) * packet / sfreq


def gravity():
    return (noise(8, 256, 3, seed=1) / 2000 + [[0.1], [0.2], [0.97]]).round(4)


def trials_of(person):
    return [(trial.label, trial.n_windows) for trial in person.trials]


def assert_signal(person, sfreq=256, signal=SIGNAL, cuts=()):
    expected = np.vstack([features_of(part, sfreq) for part in np.split(signal, cuts, axis=1)])
    assert person.sfreq == sfreq
    np.testing.assert_allclose(person.X, expected, atol=5e-3)


def write_xdf(path, *streams, per_chunk=1000):
    """Each stream is (settings, channels' settings, times, samples), and perhaps its clock's offset."""

    def length(n):
        return struct.pack("<BI", 4, n)

    def chunk(tag, content):
        return length(len(content) + 2) + struct.pack("<H", tag) + content

    def xml(elements):
        return "".join(f"<{tag}>{text}</{tag}>" for tag, text in elements.items())

    def values(sample):
        if isinstance(sample[0], str):
            return b"".join(length(len(text.encode())) + text.encode() for text in sample)
        return np.asarray(sample, "<f4").tobytes()

    content = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    footers = b""
    for number, (settings, channels, times, samples, *rest) in enumerate(streams, 1):
        key, behind = struct.pack("<I", number), sum(rest)
        about = {
            "name": f"stream {number}",
            "nominal_srate": 0,
            "channel_count": len(samples[0]),
            "channel_format": "string" if isinstance(samples[0][0], str) else "float32",
            "desc": xml({"channels": "".join(xml({"channel": xml(channel)}) for channel in channels)}),
        }
        rows = [
            struct.pack("<Bd", 8, t - behind) + values(row) for t, row in zip(times, samples, strict=True)
        ]
        content += chunk(2, key + xml({"info": xml(about | settings)}).encode())
        parts = [rows[first : first + per_chunk] for first in range(0, len(rows), per_chunk)]
        content += b"".join(chunk(3, key + length(len(part)) + b"".join(part)) for part in parts)
        content += b"".join(chunk(4, key + struct.pack("<dd", times[0] + t - behind, behind)) for t in (0, 5))
        footers += chunk(6, key + xml({"info": xml({"sample_count": len(rows)})}).encode())
    path.write_bytes(content + footers)
    return path
