"""A campaign's inputs as it first found them, so that all its results have the same ones."""

from functools import cache
from pathlib import Path
from typing import Any

from netsim.jobs.reads import Plugins, Reads
from netsim.jobs.software import look_afresh, software
from netsim.scenario.inputs import digest
from netsim.storage.files import mentions, stamp
from netsim.storage.names import short_hash


class InputLedger:
    def __init__(self) -> None:
        self.software = software()
        self.state = cache(Plugins.state)
        self.files_of = cache(Plugins.files_of)
        self.names_by_hash = cache(_names_by_hash)
        self.mentions = cache(mentions)
        self._digests: dict[Path, str] = {}
        self._stamps: dict[Path, tuple[int, int] | None] = {}
        self._twins: dict[str, list[Plugins]] = {}
        look_afresh()

    def digest(self, file: Path) -> str:
        if file not in self._stamps:
            self._stamps[file] = stamp(file)
            self._digests[file] = digest(file)
        return self._digests[file]

    def has_changed(self, file: Path) -> bool:
        return stamp(file) != self._stamps[file]

    def fingerprint(self, description: object, plugins: Plugins) -> str:
        """Hash a job. Copies of a plug-in in two folders may read other files, so they differ."""
        twins = self._twins.setdefault(short_hash(description), [])
        if plugins not in twins:
            twins.append(plugins)
        return short_hash([self.software, description, twins.index(plugins)])

    def differences(self, plugins: Plugins, reads: Reads) -> list[tuple[str, str]]:
        """The kinds and names of those reads that would now give something else."""
        return [key for key, state in reads.items() if self.state(plugins, *key) != state]

    def accept(self, plugins: Plugins, reads: Reads) -> None:
        """Count the files that were read among the inputs in a manifest."""
        for key in reads.keys() - self.differences(plugins, reads):
            files = self.files_of(plugins, *key)
            for file, content in zip(files, reads[key].split(), strict=False):
                if file.is_file():
                    self._digests.setdefault(file, content)

    def provenance(self) -> dict[str, Any]:
        """The inputs' digests and the software's versions, for a manifest."""
        inputs = {str(file): digest for file, digest in sorted(self._digests.items())}
        return {"inputs": inputs, "versions": self.software}


def _names_by_hash(folder: Path) -> dict[str, str]:
    entries = folder.iterdir() if folder.is_dir() else ()
    return {short_hash(entry.name): entry.name for entry in entries}
