"""The link: how a block is sized, what its receiver accumulates, and how likely it is to fail.

Schedulers predict with it and the receiver decodes with it. `model.LinkModel` is the interface.
The ideal code and NR's are behind it, and nothing outside this package asks which is in use.
"""

from functools import lru_cache
from typing import Any

from schedulers.contract import Frame
from schedulers.link.ideal import IdealLink
from schedulers.link.model import MODELS, LinkModel
from schedulers.link.nr import NrLink

__all__ = ["MODELS", "LinkModel", "frame_fields", "link_of"]


def link_of(frame: Frame) -> LinkModel:
    """The link that a frame describes. It predicts; only a run's own knows how HARQ combines."""
    code = frame.error_model or _usual_code(frame.mcs_table)
    model: Any = MODELS[code, LinkModel.combining]
    return _link(model, frame.slots, frame.mcs_table, frame.max_bits_per_re)


def frame_fields(link: LinkModel) -> dict[str, Any]:
    """The fields of a Frame that name this link."""
    is_usual = link.code == _usual_code(link.mcs_table)
    return {"mcs_table": link.mcs_table, "error_model": "" if is_usual else link.code}


def _usual_code(mcs_table: int) -> str:
    return NrLink.code if mcs_table else IdealLink.code


@lru_cache(maxsize=16)
def _link(model: Any, slots: int, mcs_table: int, max_bits_per_re: float) -> LinkModel:
    link: LinkModel = model(slots, mcs_table, max_bits_per_re)
    return link
