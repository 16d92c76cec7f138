"""Choosing packets by fields that may occur in several of their headers."""

import warnings
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from traffic.processes import Integers
from traffic.tables.errors import Mask
from traffic.tables.filters import ANY, Filter, matching, meaning
from traffic.tables.names import name_key
from traffic.traces.captures.batch import Packets
from traffic.traces.captures.copies import later_copies
from traffic.traces.captures.flows import DEPTHS, PROTOCOLS, Flow
from traffic.traces.recording import Recording, TraceError

_HEADER_FIELDS = {name_key(name): name for name in DEPTHS}


@dataclass(frozen=True, kw_only=True)
class Capture(Recording):
    """Its `fields` are those of the innermost packets, but a filter may match any header."""

    path: Path
    flows: list[Flow]
    packets: Packets

    def rows(self, wanted: Filter) -> Integers:
        """Without the copies of a packet."""
        undecoded = self._undecoded(wanted)
        try:
            rows = super().rows(wanted)
        except TraceError as error:
            raise TraceError(f"{error}{undecoded and '. Note that '}{undecoded}") from None
        if undecoded:
            warnings.warn(f"{self.path}: {undecoded}", stacklevel=1)
        for row in rows[self.packets["size_bytes"][rows] == 0][:1]:
            cause = self.flows[self.packets["flow"][row]].problem or "empty or in fragments"
            raise TraceError(
                f"{self.place(row)} has no known size, as it is {cause}; record whole packets, "
                "with receive offload off, or remove it with editcap"
            )
        marks = (self.packets[name][rows] for name in ("digest", "flow", "interface"))
        return rows[~later_copies(self.time_s[rows], *marks)]

    def _chosen(self, wanted: Filter) -> Mask:
        others = {key: wanted[key] for key in wanted if name_key(key) not in _HEADER_FIELDS}
        accepted = [self._accepted(key, wanted[key]) for key in wanted if key not in others]
        meets = np.array([flow.meets(accepted) for flow in self.flows])
        chosen: Mask = meets[self.packets["flow"]] & super()._chosen(others)
        return chosen

    def _accepted(self, key: str, wanted: Sequence[str]) -> set[tuple[str, str]]:
        """The wanted fields as the flows spell them. Each must occur."""
        name = _HEADER_FIELDS[name_key(key)]
        if name == "protocol":
            wanted = [PROTOCOLS.get(meaning(value), value) for value in wanted]
        if absent := [value for value in wanted if (name, meaning(value)) not in self._spellings]:
            matching(key, self.fields[name_key(key)], absent)  # its error lists what there is
        return {(name, self._spellings.get((name, meaning(value)), "")) for value in wanted}

    @cached_property
    def _spellings(self) -> dict[tuple[str, Hashable], str]:
        fields = {field for flow in self.flows for field in flow.outside | flow.inside}
        return {(name, meaning(value)): value for name, value in fields}

    def _undecoded(self, wanted: Filter) -> str:
        """One note on all packets in which a field of the filter may lie hidden."""
        keys = {name_key(key) for key in wanted if ANY not in wanted[key]}
        names = sorted(_HEADER_FIELDS[key] for key in keys & _HEADER_FIELDS.keys())
        has_gtp = any("teid" in flow.innermost for flow in self.flows)
        hides = np.array([any(f.may_hide(name, has_gtp) for name in names) for f in self.flows])
        rows = np.flatnonzero(hides[self.packets["flow"]])
        causes = [self.flows[flow].problem for flow in self.packets["flow"][rows]]
        commonest = ", ".join(
            f"{count:,} {cause} (first at {self.place(rows[causes.index(cause)])})"
            for cause, count in Counter(causes).most_common(5)
        )
        return commonest and (
            f"{len(rows):,} of its {len(self.time_s):,} packets could not be decoded far enough, "
            f"so a filter on {' or '.join(names)} may miss them: {commonest}; if they matter, "
            "filter by another field, or export the wanted packets from Wireshark"
        )
