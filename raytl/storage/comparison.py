"""The runs that a comparison reads, and the folder that it writes."""

from collections.abc import Mapping, Sequence

from raytl.errors import InputError
from raytl.storage.files import Location
from raytl.storage.folders import visible_names
from raytl.storage.run import Run, is_temporary, open_run

_PAGE = "report.html"
_OWN = {"differences.csv", "effects.csv"}  # by which a comparison is known


def open_runs(places: Sequence[str], labels: Sequence[str] = ()) -> dict[str, Run]:
    """The runs under these labels, or else under as much of the end of their paths as tells them apart."""
    runs = [open_run(place) for place in places]
    for i, run in enumerate(runs):
        if run.location.url in (earlier.location.url for earlier in runs[:i]):
            raise InputError(f"You give {run.location} twice. Give each run once.")
    urls = [Location.of(place).url.replace("\\", "/") for place in places]
    paths = [[f"run {i}"] if is_temporary(url) else url.split("/") for i, url in enumerate(urls, 1)]
    endings = (["/".join(path[-n:]) for path in paths] for n in range(1, 1 + max(map(len, paths), default=1)))
    labels = labels or next((names for names in endings if len(set(names)) == len(names)), urls)
    return dict(zip(labels, runs, strict=True))


def write_comparison(folder: Location, page: bytes, files: Mapping[str, bytes]) -> Location:
    """Fill an empty folder, or replace an earlier comparison. Return the page."""
    if (names := visible_names(folder)) and not set(names) >= _OWN:
        raise InputError(
            f"{folder} already holds other files, such as {names[0]}. Choose a new or empty folder."
        )
    for name in (folder / "figures").names():
        if name.startswith(("forest-", "scores-")) and name.endswith(".svg"):
            (folder / "figures" / name).remove()
    for name, data in {**files, _PAGE: page}.items():
        (folder / name).write(data)
    return folder / _PAGE
