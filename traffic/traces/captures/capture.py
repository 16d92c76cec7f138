"""Choosing packets by fields that may occur in several of their headers."""

import warnings
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from traffic.processes import Integers
from traffic.tables.errors import Mask, TableError
from traffic.tables.filters import ANY, Filter, matching, meaning
from traffic.tables.names import name_key
from traffic.traces.captures.copies import refuse_copies
from traffic.traces.captures.flows import DEPTHS, PROTOCOLS, Flow, by_packet
from traffic.traces.recording import Recording

_HEADER_FIELDS = {name_key(name): name for name in DEPTHS}
_PATH_FIELDS = "vlan", "inner_vlan", "direction", "teid", "eth_src"


@dataclass(frozen=True, kw_only=True)
class Capture(Recording):
    """Its `fields` are those of the innermost packets, but a filter may match any header."""

    path: Path
    flows: list[Flow]
    flow: Integers  # each packet's index into `flows`
    size_bytes: Integers
    identity: Integers  # a hash that the copies of a packet share

    def rows(self, wanted: Filter) -> Integers:
        try:
            rows = super().rows(wanted)
        except TableError as error:
            raise TableError("; ".join([str(error), *self._missed(wanted, [])])) from None
        for note in self._missed(wanted, rows):
            warnings.warn(f"{self.path}: {note}", stacklevel=1)
        if len(unknown := rows[self.size_bytes[rows] <= 0]):
            raise TableError(
                f"{self.place(unknown[0])} has no known size, as its tunnel is cut short, "
                "fragmented or joined to others; record whole packets, with receive offload off, "
                "or remove it with editcap"
            )
        self._refuse_copies(rows, wanted)
        return rows

    def _chosen(self, wanted: Filter) -> Mask:
        others = {key: wanted[key] for key in wanted if name_key(key) not in _HEADER_FIELDS}
        accepted = [self._accepted(key, wanted[key]) for key in wanted if key not in others]
        meets = np.array([not accepted or flow.meets(accepted) for flow in self.flows])
        chosen: Mask = meets[self.flow] & super()._chosen(others)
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
        fields = {field for flow in self.flows for field in flow.fields}
        return {(name, meaning(value)): value for name, value in fields}

    def _missed(self, wanted: Filter, chosen: Integers | list[int]) -> Iterator[str]:
        """A note, if a field of the filter may lie hidden in packets that were not chosen."""
        keys = {name_key(key) for key in wanted if ANY not in wanted[key]}
        names = [name for key, name in _HEADER_FIELDS.items() if key in keys]
        has_gtp = any("teid" in flow.latest for flow in self.flows)
        is_missed = np.array([flow.may_hide(names, has_gtp) for flow in self.flows])[self.flow]
        is_missed[chosen] = False
        if is_missed.any():
            row = int(is_missed.argmax())
            yield (
                f"{is_missed.sum():,} of its {len(is_missed):,} packets could not be decoded far "
                f"enough, so a filter on {' or '.join(names)} may miss them: the first, "
                f"{self.place(row)}, is {self.flows[self.flow[row]].problem}; if they matter, "
                "filter by another field, or export the wanted packets from Wireshark"
            )

    def _refuse_copies(self, rows: Integers, wanted: Filter) -> None:
        flow = self.flow[rows]
        paths = {"interface": self.field("interface", rows)}
        for name in _PATH_FIELDS:
            paths[name] = by_packet([each.latest.get(name, "") for each in self.flows], flow)
        ends = by_packet([each.ends for each in self.flows], flow).codes
        keys = {name_key(key) for key in wanted if wanted[key][1:] or ANY in wanted[key]}
        listed = {name for name in paths if name_key(name) in keys}
        refuse_copies(self.time_s[rows], self.identity[rows], ends, paths, listed)
