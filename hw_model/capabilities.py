"""What the parts of an emulation can do. A key that needs more than a part offers is refused with the reason.

Each value completes the sentence "… cannot apply, as this part cannot …".
"""

from collections.abc import Mapping, Set
from enum import Enum
from typing import Any, NamedTuple

from hw_model.settings import SurfaceSettings


class MediumCan(Enum):
    STAY_CORRELATED = "give a time-correlated channel"
    GIVE_BOTH_HOPS = "give both hops"


class FrontEndCan(Enum):
    SAMPLE = "receive samples"
    ABSORB = "absorb: it has no waveguide, and no absorption states"


class TrainerCan(Enum):
    MEASURE_CLOCKS = "measure the UEs' clocks"
    TRACK = "follow paths from frame to frame"
    FIND_PATHS = "find paths"
    SHARE = "give each user's channel to one optimizer"
    TRAIN_JOINTLY = "train several users at once"
    MEET_DEADLINES = "meet a deadline"
    USE_SUBCARRIERS = "carry subcarriers"
    SET_CONTINUOUS_STATES = "carry continuous states"
    USE_TWO_SPACINGS = "carry two spacings"
    USE_LARGE_ARRAYS = "serve more than 16 antennas"
    PRECODE = "carry a precoder"


Capability = MediumCan | FrontEndCan | TrainerCan


class Part(NamedTuple):
    name: str
    can: Set[Capability]
    remedies: Mapping[Any, str] = {}
    """By the capability that it lacks."""


def front_end_of(surface: SurfaceSettings) -> Part:
    if not surface.rf_chains:
        return Part("a passive surface (surface.rf_chains = 0)", set())
    if surface.connection == "sensors":
        return Part('surface.connection = "sensors"', {FrontEndCan.SAMPLE})
    return Part("a surface with waveguides", set(FrontEndCan))
