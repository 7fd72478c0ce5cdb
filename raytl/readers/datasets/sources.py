"""The open data sets that `raytl download` knows: their terms, their files, and where those lie."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

LISTS = Path(__file__).with_name("lists")


class File(NamedTuple):
    """One published file."""

    path: str  # within the set's folder
    sha256: str
    size: int | None = None
    version: str = ""  # of the object on S3


class Source(NamedTuple):
    """One open data set."""

    about: str
    urls: Mapping[str, str]  # by a file's suffix: its address, with the fields of `File` in braces
    subject: str = r"sub-([0-9]+)"  # finds the subject in a path
    checksums: str = ""  # the publisher's own list, for a set that has none in `LISTS`
    features: str = ""  # how the files of ready features end, where they are an alternative to signals
    signals: str = ""


SOURCES = {
    "emoeeg-mc": Source(
        "EmoEEG-MC: 64 channels of 54 people, who felt seven emotions while they watched videos and while\n"
        "they imagined scenes. From OpenNeuro, ds005540, version 1.0.7.\n"
        "Licence: CC0. Cite Xu, Shen, Chen, Zhang, Wang, Li, Li, Zhang, Zhang and Liu, A Multi-Context\n"
        "Emotional EEG Dataset for Cross-Context Emotion Decoding, Scientific Data, 2025,\n"
        "doi:10.1038/s41597-025-05349-2.",
        {
            ".npy": "https://s3.amazonaws.com/openneuro.org/ds005540/{path}?versionId={version}",
            ".tsv": "https://raw.githubusercontent.com/OpenNeuroDatasets/ds005540/"
            "83b5b7f28dea9964a5389509548219a27b755cc4/{path}",
        },
        features="_de.npy",
        signals="_reorder.npy",
    ),
    "faced": Source(
        "FACED: 32 channels of raw EEG of 123 people, who watched and rated 28 clips of nine emotions.\n"
        "From the BIDS copy on NEMAR, nm000112, version 1.0.1.\n"
        "The terms are unclear. NEMAR says CC BY 4.0, but the original on Synapse (syn50614194) is said to\n"
        "state no licence, and NEMAR names other authors (Liu, Sourina and Nguyen) than the paper does.\n"
        "Check them before you publish or share the data. Cite Chen et al., A Large Finer-grained Affective\n"
        "Computing EEG Dataset, Scientific Data 10, 740, 2023, doi:10.1038/s41597-023-02650-w.",
        {
            ".bdf": "https://nemar.s3.us-east-2.amazonaws.com/nm000112/objects/SHA256E-s{size}--{sha256}.bdf",
            ".tsv": "https://raw.githubusercontent.com/nemarDatasets/nm000112/"
            "a603acd6a147d34f8149027ecb567ae41f7f5a24/{path}",
        },
    ),
    "eegmat": Source(
        "EEG of 36 people at rest (label 1) and during mental arithmetic (label 2), from PhysioNet. Each\n"
        "person takes about 5 MB.\n"
        "Licence: Open Data Commons Attribution. Cite Zyma, Tukaev, Seleznov, Kiyono, Popov, Chernykh and\n"
        "Shpenkov, Electroencephalograms during Mental Arithmetic Task Performance, Data 4(1), 2019.",
        dict.fromkeys((".edf", ".txt"), "https://physionet.org/files/eegmat/1.0.0/{path}"),
        subject=r"^Subject([0-9]+)_[0-9]+\.edf$",
        checksums="SHA256SUMS.txt",
    ),
}


def read_list(name: str) -> list[dict[str, str]]:
    """The rows of a table that comes with raytl."""
    with open(LISTS / f"{name}.tsv", encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t", restval=""))


def listed_files(name: str) -> list[File]:
    """The files of a data set, with the sizes and checksums that its repository records."""
    return [
        File(row["path"], row["sha256"], int(row["bytes"]), row.get("version", "")) for row in read_list(name)
    ]
