"""The fields that a filter can name, for all packets that have the same ones."""

import io
import ipaddress
from collections.abc import Iterable
from functools import lru_cache

from traffic.processes import Integers
from traffic.tables.filters import Column
from traffic.traces.captures.batches import HeaderBatch

# How deep in a packet each field lies.
DEPTHS = {"eth_src": 0, "eth_dst": 0, "direction": 0, "ethertype": 0, "vlan": 0, "inner_vlan": 0}
DEPTHS |= {"ip_src": 1, "ip_dst": 1, "protocol": 1, "src_port": 2, "dst_port": 2, "teid": 3}
PROTOCOLS: dict[object, str] = {1: "icmp", 2: "igmp", 6: "tcp", 17: "udp", 33: "dccp", 47: "gre"}
PROTOCOLS |= {50: "esp", 51: "ah", 58: "icmpv6", 132: "sctp", 136: "udplite"}


class Flow:
    """The header fields that some packets share. `problem` says why any more are unknown."""

    def __init__(self, widths: Iterable[tuple[str, int]], joined: bytes, problem: str) -> None:
        """`widths` has each field's name and number of bytes, and `joined` has those bytes."""
        self.problem = problem
        self.fields: list[tuple[str, str]] = []
        self.innermost: dict[str, str] = {}  # without the deeper fields of the tunnels around it
        read = io.BytesIO(joined).read
        depth = 0
        for name, count in widths:
            if DEPTHS[name] < depth:
                kept = {"teid", *(key for key in DEPTHS if DEPTHS[key] < DEPTHS[name])}
                self.innermost = {key: text for key, text in self.innermost.items() if key in kept}
            depth = DEPTHS[name]
            if name == "vlan":
                earlier = [key for key, _ in self.fields if key in ("eth_src", "vlan")]
                name = "inner_vlan" if earlier[-1:] == ["vlan"] else name
            self.innermost[name] = _text(name, read(count))
            self.fields.append((name, self.innermost[name]))
        self.latest = dict(self.fields)
        # Addresses tell the direction better than a host that may forward, and ARP is no traffic.
        if depth or self.innermost.get("ethertype") == "0x0806":
            self.innermost.pop("direction", None)
        names = ("ip_src", "ip_dst", "src_port", "dst_port") if depth else ("eth_src", "eth_dst")
        self.ends = " ".join([self.innermost.get(name, "") for name in names])

    def meets(self, wanted: list[set[tuple[str, str]]]) -> bool:
        """Whether it has a field from each set, outside GTP-U or inside it.

        A missing field has the empty value. Inside the tunnel, its own UDP does not count.
        """
        fields = self.fields + [(name, "") for name in DEPTHS if name not in self.latest]
        tunnel = [name for name, _ in fields].index("teid")
        outside = fields[:tunnel] + fields[len(self.fields) :]
        inside = [field for field in fields[:tunnel] if field[0] != "protocol"] + fields[tunnel:]
        return any(all(each.intersection(view) for each in wanted) for view in (outside, inside))

    def may_hide(self, names: list[str], beside_gtp: bool) -> bool:
        """Whether the part that could not be decoded may hold one of these fields."""
        if not self.problem:
            return False
        protocol = self.innermost.get("protocol") if "ip_dst" in self.innermost else None
        may_be_tunnel = "dst_port" in self.innermost or (protocol == "udp" and beside_gtp)
        lacks_only_ports = protocol in ("tcp", "udp", "sctp") and not may_be_tunnel
        unseen = [name for name in names if DEPTHS[name] or name not in self.latest]
        return any("port" in name or not lacks_only_ports for name in unseen)


class Flows:
    """Numbers the flows as they are found."""

    def __init__(self) -> None:
        self.all: list[Flow] = []
        self._codes: dict[object, dict[bytes, int]] = {}  # by the fields' widths, then their bytes

    def codes(self, batch: HeaderBatch) -> list[int]:
        widths = tuple((role, len(place)) for role, place in batch.places if role in DEPTHS)
        problem = str(batch.steps[0]) if batch.steps else ""
        codes = self._codes.setdefault((widths, problem), {})
        keys = batch.read(batch.find(*DEPTHS))
        for key in [key for key in dict.fromkeys(keys) if key not in codes]:
            codes[key] = len(self.all)
            self.all.append(Flow(widths, key, problem))
        return list(map(codes.__getitem__, keys))


def by_packet(flows_values: list[str], flow: Integers) -> Column:
    values, codes = Column.of(flows_values)
    return Column(values, codes[flow])


@lru_cache(maxsize=2**17)
def _text(name: str, value: bytes) -> str:
    if name in ("eth_src", "eth_dst"):
        return value.hex(":")
    if name in ("ip_src", "ip_dst"):
        return str(ipaddress.ip_address(value))
    number = int.from_bytes(value)
    if name == "protocol":
        return PROTOCOLS.get(number, str(number))
    if name == "direction":
        return "out" if number == 4 else "in"
    if name == "ethertype":
        return f"{number:#06x}"
    return str(number & 0xFFF if "vlan" in name else number)
