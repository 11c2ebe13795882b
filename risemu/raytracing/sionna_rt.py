"""All that risemu asks of Sionna RT. Places and directions are in the scene's own coordinates."""

import importlib
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from hw_model.channel.traced import LinkPaths
from risemu.errors import InputError, RunError, import_extra
from risemu.formats.readers.text import read_text
from risemu.scenario.files import is_scene_name

_OLDEST_LLVM = 16
"""With 15, the first kernel that Sionna RT compiles ends the process."""
_LLVM_REMEDY = (
    "install LLVM 19 (on Debian or Ubuntu: apt-get install libllvm19; on macOS: brew install llvm), and if it is still "
    "not found, set DRJIT_LIBLLVM_PATH to its library"
)
_MAX_SCENE_BYTES = 2**26
"""Of the XML file, which only names the meshes."""


class Effort(NamedTuple):
    """How thoroughly paths are searched for."""

    depth: int
    rays: int
    diffraction: bool


class Ends(NamedTuple):
    """Where a link's end is, and how it moves: (…, 3) each."""

    position_m: np.ndarray
    velocity_m_s: np.ndarray


class SionnaScene:
    def __init__(self, file: str | None, carrier_hz: float, effort: Effort) -> None:
        """Without a file, it is empty space. Raises InputError."""
        self._rt = rt = _import_sionna()
        self._effort = effort
        self._solver = rt.PathSolver(deterministic=True)
        path = _scene_path(rt, file) if file else None
        try:
            self._scene = rt.load_scene() if path is None else _load(rt, path)
            self._scene.frequency = carrier_hz
        except (ValueError, RuntimeError, SyntaxError, TypeError, RecursionError) as error:
            cause = " ".join(str(error).split())[:400]
            raise InputError(f"Sionna RT cannot use the scene {file} at {carrier_hz / 1e9:g} GHz: {cause}") from None
        antenna = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
        self._scene.tx_array = self._scene.rx_array = antenna

    def triangles_m(self) -> np.ndarray:
        """(triangles, corners, 3)."""
        meshes = [
            np.reshape(shape.vertex_positions_buffer(), (-1, 3))[np.reshape(shape.faces_buffer(), (-1, 3))]
            for shape in self._scene.mi_scene.shapes()
        ]
        return np.concatenate([np.zeros((0, 3, 3)), *meshes])

    def paths(self, source: Ends, targets: Ends) -> LinkPaths:
        """From one place to each of many, as (targets, paths)."""
        rt = self._rt
        devices = [_device(rt.Transmitter, "risemu-source", *source)]
        devices += [_device(rt.Receiver, f"risemu-{n}", *end) for n, end in enumerate(zip(*targets, strict=True))]
        self._scene.add(devices)
        depth, rays, diffraction = self._effort
        try:
            found = self._solver(self._scene, max_depth=depth, samples_per_src=rays, diffraction=diffraction)
            gain, delay_s = found.cir(normalize_delays=False, out_type="numpy")
        except (RuntimeError, MemoryError) as error:
            raise RunError(f"Sionna RT failed: {error}") from error
        finally:
            self._scene.remove([device.name for device in devices])
        shape = len(targets.position_m), delay_s.shape[-1]

        def shaped(values: Any) -> np.ndarray:
            return np.asarray(values, float).reshape(shape)

        return LinkPaths(
            gain=np.where(shaped(delay_s) > 0, np.nan_to_num(gain.reshape(shape)), 0).astype(complex),
            delay_s=shaped(delay_s),
            doppler_hz=shaped(found.doppler),
            departure=_unit_vectors(zenith=shaped(found.theta_t), azimuth=shaped(found.phi_t)),
            arrival=_unit_vectors(zenith=shaped(found.theta_r), azimuth=shaped(found.phi_r)),
        )


def _import_sionna() -> ModuleType:
    try:
        rt = import_extra("sionna.rt", "raytrace")
    except InputError as error:
        if "LLVM" not in str(error.__cause__):
            raise
        raise InputError(f"without a GPU, Sionna RT needs LLVM, and found none to use; {_LLVM_REMEDY}") from error
    drjit = importlib.import_module("drjit")
    mitsuba = importlib.import_module("mitsuba")
    if mitsuba.variant().startswith("llvm") and (found := drjit.detail.llvm_version()[0]) < _OLDEST_LLVM:
        raise InputError(f"Sionna RT would crash with LLVM {found}, which it found; {_LLVM_REMEDY}")
    return rt


def _scene_path(rt: ModuleType, file: str) -> Path:
    if not is_scene_name(file):
        return Path(file)
    own = {name: path for name, path in vars(rt.scene).items() if isinstance(path, str) and path.endswith(".xml")}
    if file.lower() not in own:
        raise InputError(f"Sionna RT has no scene {file!r}; give an .xml file, or choose from {', '.join(sorted(own))}")
    return Path(own[file.lower()])


def _load(rt: ModuleType, path: Path) -> Any:
    """As `load_scene`, which cannot read the encodings that editors on Windows save."""
    mitsuba = importlib.import_module("mitsuba")
    text = read_text(path, _MAX_SCENE_BYTES)
    earlier = mitsuba.file_resolver()
    resolver = mitsuba.FileResolver(earlier)
    resolver.append(str(path.parent))
    mitsuba.set_file_resolver(resolver)
    try:
        return rt.load_scene_from_string(text.lstrip())
    finally:
        mitsuba.set_file_resolver(earlier)


def _device(kind: Any, name: str, position_m: np.ndarray, velocity_m_s: np.ndarray) -> Any:
    return kind(name, position=position_m.tolist(), velocity=velocity_m_s.tolist())


def _unit_vectors(zenith: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    return np.stack([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)], axis=-1)
