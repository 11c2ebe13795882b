"""Emulator of the firmware in a receiving reconfigurable intelligent surface. What this module exports is the API."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from controller.estimation.interface import ChannelEstimate, Paths
    from controller.estimation.observation import Observation
    from controller.estimation.settings import EstimatorSettings
    from controller.plan import TrainingPlan
    from controller.reflection.interface import Link, Reflection
    from controller.reflection.settings import OptimizerSettings
    from hw_model.codebook import Codebook
    from risemu.errors import InputError, RunError
    from risemu.formats.captures import Capture, read_capture, write_capture
    from risemu.formats.channels import Channels, read_channels, write_channels
    from risemu.formats.codebooks import read_codebook
    from risemu.formats.options import ChannelFileOptions
    from risemu.formats.ray_tracers import from_deepmimo, from_sionna
    from risemu.launcher import Incomplete, run
    from risemu.offline import Optimized, estimate, optimize
    from risemu.profiling.profile import Profile, profile
    from risemu.rows import FrameRow
    from risemu.scenario import Scenario, load_scenario
    from risemu.station import emulate
    from risemu.summary import Summary
    from risemu.sweeps.runner import sweep

# Imported on first use, so that the command line starts without NumPy and numba.
_HOMES = {
    "controller.estimation.interface": ("ChannelEstimate", "Paths"),
    "controller.estimation.observation": ("Observation",),
    "controller.estimation.settings": ("EstimatorSettings",),
    "controller.plan": ("TrainingPlan",),
    "controller.reflection.interface": ("Link", "Reflection"),
    "controller.reflection.settings": ("OptimizerSettings",),
    "hw_model.codebook": ("Codebook",),
    "risemu.errors": ("InputError", "RunError"),
    "risemu.formats.captures": ("Capture", "read_capture", "write_capture"),
    "risemu.formats.channels": ("Channels", "read_channels", "write_channels"),
    "risemu.formats.codebooks": ("read_codebook",),
    "risemu.formats.options": ("ChannelFileOptions",),
    "risemu.formats.ray_tracers": ("from_deepmimo", "from_sionna"),
    "risemu.launcher": ("Incomplete", "run"),
    "risemu.offline": ("Optimized", "estimate", "optimize"),
    "risemu.profiling.profile": ("Profile", "profile"),
    "risemu.rows": ("FrameRow",),
    "risemu.scenario": ("Scenario", "load_scenario"),
    "risemu.station": ("emulate",),
    "risemu.summary": ("Summary",),
    "risemu.sweeps.runner": ("sweep",),
}
__all__ = [
    "Capture", "ChannelEstimate", "ChannelFileOptions", "Channels", "Codebook", "EstimatorSettings", "FrameRow",
    "Incomplete", "InputError", "Link", "Observation", "Optimized", "OptimizerSettings", "Paths", "Profile",
    "Reflection", "RunError", "Scenario", "Summary", "TrainingPlan", "emulate", "estimate", "from_deepmimo",
    "from_sionna", "load_scenario", "optimize", "profile", "read_capture", "read_channels", "read_codebook", "run",
    "sweep", "write_capture", "write_channels",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'risemu' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
