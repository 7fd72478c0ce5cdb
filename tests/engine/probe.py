"""A user's own method, which notes in a journal all that it computes."""

import json
import os

from threadpoolctl import threadpool_info

from raytl.methods.ensemble import Ensemble


class Probe(Ensemble):
    def __init__(self, *, journal: str = os.devnull, n_sources: int = 3, tag: float = 0.0):
        super().__init__(n_sources=n_sources)
        self.journal = journal
        self.tag = tag  # tells one trial from another, and changes nothing

    def fit_source(self, source):
        def train():
            self._note(event="trained", source=source.name)
            return Ensemble.fit_source(self, source)

        return source.cached("probe", {}, train)

    def _adapt(self, target):
        print("The probe adapts.")
        os.write(2, b"The probe warns.\n")
        self._note(
            event="adapted",
            fold=f"{[source.name for source in self.sources_]} {self.n_sources} {self.tag}",
            threads=[pool["num_threads"] for pool in threadpool_info()],
        )
        return super()._adapt(target)

    def _note(self, **event):
        with open(self.journal, "a") as journal:
            journal.write(json.dumps({**event, "pid": os.getpid()}) + "\n")
