"""Tags as single attributes, which is how earlier releases read and declared them."""

from typing import Any

from raytl.methods.contract.tags import Tags


class Flags:
    """The part of `Method` that translates between the two. raytl itself reads only `tags`."""

    uses_labels = property(lambda self: bool(self.tags.labels))
    uses_unlabelled = property(lambda self: bool(self.tags.unlabelled))
    needs_calibration = property(lambda self: self.tags.labels == "required")
    needs_labels = property(lambda self: self.needs.labels == "required")
    needs_unlabelled = property(lambda self: bool(self.needs.unlabelled))
    needs_covariances = property(lambda self: self.tags.input == "covariances")
    needs_source_windows = property(lambda self: self.tags.source_windows)
    run_length = property(lambda self: self.tags.run_length)
    reads_covariances = property(lambda self: "covariances" in self.tags.inputs)
    reads_samples = property(lambda self: self.tags.input == "signal")


def declared_tags(method: Flags) -> Tags:
    """The tags of a subclass that sets them one by one, as in `input = "signal"` or `needs_labels = True`."""

    def flag(name: str, default: Any = False) -> Any:
        inherited = getattr(type(method), name, None) is vars(Flags).get(name, NotImplemented)
        return default if inherited else getattr(method, name, default)

    return Tags(
        flag("input", "signal" if flag("reads_samples") else "features"),
        labels="required" if flag("needs_labels") else "optional" if flag("uses_labels") else None,
        unlabelled="required" if flag("needs_unlabelled") or flag("uses_unlabelled") else None,
        source_windows=flag("needs_source_windows", True),
        run_length=flag("run_length", 1),
    )
