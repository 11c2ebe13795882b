"""Capture files: one training phase as the firmware saw it."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from controller.estimation.plan import TrainingPlan
from hw_model import checks
from hw_model.geometry import Spacing
from hw_model.settings import MAX_SUBCARRIERS
from protocol.messages import MAX_ANTENNAS
from risemu.errors import InputError
from risemu.formats.captures import datasets, sigmf_files
from risemu.formats.notes import note
from risemu.formats.readers.arrays import Arrays, read_arrays, write_arrays
from risemu.formats.readers.spare_arrays import ROLES, number_role
from risemu.formats.unused import Unused, note_unused, typed

MAX_PROFILES_PER_WAVEGUIDE = 4096


@dataclass(frozen=True, eq=False)
class Capture(checks.Checked):
    """samples[t, r] = profiles[:, selection[t, r]] @ (waveguide.conj() * ([H1 H2] @ pilots[:, t])) + noise.

    With `subcarrier_hz`, that holds on each of K subcarriers, which share the profiles and their selection.
    """

    samples: np.ndarray
    """(slots, chains), or (slots, K, chains)."""
    profiles: np.ndarray
    """(elements, profiles)."""
    selection: np.ndarray
    """(slots, chains), counted from zero."""
    pilots: np.ndarray
    """(N1 + N2, slots), or (N1 + N2, slots, K), as sent: after power control."""
    waveguide: np.ndarray
    """(elements,), or (K, elements)."""
    ris_shape: tuple[int, int]
    ue_antennas: tuple[int, int]
    noise_var: float | None = None
    spacing_wavelengths: Spacing | None = None
    """0.5 unless given; or a pair, for y and z. Together with the carrier, it lets `refined` fit ranges."""
    carrier_hz: float | None = None
    subcarrier_hz: np.ndarray | None = None
    """K offsets from the carrier."""

    def __post_init__(self) -> None:
        self._check_numbers()
        self._check_arrays()
        self._check_counting()
        # The class's defaults stand in for these, so that `np.savez(path, **vars(capture))` writes only numbers.
        for name in ("spacing_wavelengths", "carrier_hz", "subcarrier_hz"):
            if getattr(self, name) is None:
                object.__delattr__(self, name)

    def _check_numbers(self) -> None:
        antennas = checks.counts("ue_antennas", self.ue_antennas)
        if max(antennas) > MAX_ANTENNAS:
            raise InputError(f"ue_antennas is {antennas}; a capture may have up to {MAX_ANTENNAS} antennas per UE")
        carrier_hz = checks.carrier_hz(self.carrier_hz)
        self._keep(
            ris_shape=checks.ris_shape(self.ris_shape),
            ue_antennas=antennas,
            noise_var=None if self.noise_var is None else checks.number("noise_var", self.noise_var),
            spacing_wavelengths=None if self.spacing_wavelengths is None else checks.spacing(self.spacing_wavelengths),
            carrier_hz=carrier_hz,
            subcarrier_hz=checks.subcarrier_hz(self.subcarrier_hz, carrier_hz, most=MAX_SUBCARRIERS),
        )

    def _check_arrays(self) -> None:
        """The pilots decide the number of slots, and the samples that of the chains."""
        elements = math.prod(self.ris_shape)
        rows = sum(self.ue_antennas)
        band = () if self.subcarrier_hz is None else self.subcarrier_hz.shape
        pilots = _shaped("pilots", self.pilots, (rows, "slots", *band), "as ue_antennas adds up")
        slots = pilots.shape[1]
        samples = _shaped("samples", self.samples, (slots, *band, "chains"), f"as 'pilots' has {slots} slots")
        profiles = _shaped("profiles", self.profiles, (elements, "profiles"), "as in ris_shape")
        waveguide = _shaped("waveguide", self.waveguide, (*band, elements), "as in ris_shape")
        shape = slots, samples.shape[-1]
        selection = _shaped("selection", self.selection, shape, "like 'samples'")
        selection = checks.indices("'selection'", selection, shape, count=profiles.shape[1])
        self._keep(samples=samples, profiles=profiles, selection=selection, pilots=pilots, waveguide=waveguide)

    def _check_counting(self) -> None:
        """A selection that counts from one can stay within range, if the last profile is never used."""
        if self.selection.min() == 0:
            return
        blocks = self._diagonal_blocks()
        per_block = self.profiles.shape[1] if blocks is None else blocks.shape[1]

        def keeps_to_one_waveguide(selection: np.ndarray) -> bool:
            return not np.ptp(selection // per_block, axis=0).any()

        if keeps_to_one_waveguide(self.selection - 1) and not keeps_to_one_waveguide(self.selection):
            raise InputError("'selection' strays by one onto the next chain's waveguide; it must count from zero")
        used = np.unique(self.selection % per_block)
        if used[0] == 1 and used[-1] == len(used):
            note("'selection' runs from 1 and never takes a first profile; it must count from zero, in MATLAB too")

    @classmethod
    def from_plan(
        cls, plan: TrainingPlan, samples: np.ndarray, noise_var: float, amplitudes: tuple[float, float]
    ) -> Self:
        has_geometry = plan.carrier_hz or plan.spacing_wavelengths != 0.5
        return cls(
            samples=samples,
            profiles=block_diag(*plan.profiles.mT),
            selection=plan.selection,
            pilots=(plan.pilots.T * np.repeat(amplitudes, plan.ue_antennas)).T,
            waveguide=plan.waveguide,
            ris_shape=plan.ris_shape,
            ue_antennas=plan.ue_antennas,
            noise_var=noise_var,
            spacing_wavelengths=plan.spacing_wavelengths if has_geometry else None,
            carrier_hz=plan.carrier_hz,
            subcarrier_hz=plan.subcarrier_hz,
        )

    def to_plan(self) -> tuple[TrainingPlan, tuple[float, float]]:
        """The plan with each UE's pilots at unit power, and the amplitudes that they were sent at."""
        first, second = (
            float(np.linalg.norm(rows)) / math.sqrt(rows[0].size) or 1.0
            for rows in np.split(self.pilots, self.ue_antennas[:1])
        )
        has_geometry = self.spacing_wavelengths or self.subcarrier_hz is not None
        plan = TrainingPlan(
            profiles=self._blocks(),
            selection=self.selection,
            pilots=(self.pilots.T / np.repeat((first, second), self.ue_antennas)).T,
            waveguide=self.waveguide,
            ris_shape=self.ris_shape,
            ue_antennas=self.ue_antennas,
            spacing_wavelengths=self.spacing_wavelengths or 0.5,
            carrier_hz=self.carrier_hz if has_geometry else None,
            subcarrier_hz=self.subcarrier_hz,
        )
        return plan, (first, second)

    def _diagonal_blocks(self) -> np.ndarray | None:
        """A block-diagonal W is a partially connected surface, which is far cheaper to work with."""
        elements, count = self.profiles.shape
        chains = self.samples.shape[-1]
        if elements % chains or count % chains:
            return None
        blocks = np.einsum("cgcp->cpg", self.profiles.reshape(chains, elements // chains, chains, -1))
        return blocks if np.count_nonzero(blocks) == np.count_nonzero(self.profiles) else None

    def _blocks(self) -> np.ndarray:
        if (blocks := self._diagonal_blocks()) is not None:
            return np.ascontiguousarray(blocks)
        if (count := self.profiles.shape[1]) > MAX_PROFILES_PER_WAVEGUIDE:
            raise InputError(f"{count} profiles on one waveguide; the limit is {MAX_PROFILES_PER_WAVEGUIDE}")
        return np.ascontiguousarray(self.profiles.T[None])


def _shaped(name: str, given: ArrayLike, shape: checks.Shape, reason: str) -> np.ndarray:
    """Axes of length one may be missing or spare, as MATLAB leaves them. One length may be open."""
    values = checks.array(f"'{name}'", given)
    open_length = values.size // math.prod(size for size in shape if isinstance(size, int))
    full = tuple(size if isinstance(size, int) else open_length for size in shape)
    if not values.size or _without_ones(values.shape) != _without_ones(full):
        raise InputError(f"'{name}' is shaped {values.shape}, not ({', '.join(map(str, shape))}), {reason}")
    return np.ascontiguousarray(values.reshape(full), complex)


_NAMES = tuple(field.name for field in dataclasses.fields(Capture))
_NEEDED = ("ris_shape", "ue_antennas", "pilots", "samples", "profiles", "waveguide", "selection")
_SIGNALS = ("samples", "pilots", "profiles", "waveguide")


def read_capture(path: str | Path, plan: str | Path | None = None, names: Mapping[str, str] | None = None) -> Capture:
    """From .npz, .mat or either file of a SigMF pair. Raises InputError.

    `plan` is another capture file, which then gives everything but the samples and their noise level.
    `names` gives the file's own names for ours, such as `{"noise_var": "sigma2"}`.
    """
    stored_as: dict[str, str] = checks.instance("names", names or {}, dict)
    for ours, theirs in stored_as.items():
        if ours not in _NAMES or not isinstance(theirs, str):
            raise InputError(f"a capture's arrays are {', '.join(_NAMES)}, so {ours!r} cannot be named {theirs!r}")
    arrays = _read_arrays(Path(path), Path(plan) if plan else None, stored_as)
    for name in (*stored_as, *_NEEDED):
        if name not in arrays:
            raise arrays.lacks(stored_as.get(name, name), f"; say what the file calls it with --name {name}=NAME")
    note_unused(arrays.source, _unused_arrays(arrays))
    needed = {name: arrays[name] for name in _NEEDED}
    if Path(path).suffix in sigmf_files.SUFFIXES and "subcarrier_hz" in arrays:
        needed["samples"] = _by_subcarrier(arrays["samples"], arrays["subcarrier_hz"].size)
    given: dict[str, Any] = needed | {name: arrays.positive(name) for name in ("noise_var", "carrier_hz")}
    given |= {name: arrays.get(name) for name in ("spacing_wavelengths", "subcarrier_hz")}
    with arrays.blamed():
        return Capture(**given)


def _by_subcarrier(samples: np.ndarray, count: int) -> np.ndarray:
    """A recording has a row for each subcarrier of each slot."""
    return samples if len(samples) % count else samples.reshape(-1, count, samples.shape[-1])


def _unused_arrays(arrays: Arrays) -> Iterator[Unused]:
    missing = [role for role in ROLES if role not in arrays and role != "time_s"]
    for name, spare in arrays.spare.items():
        if name in datasets.BESIDE_THE_CAPTURE and datasets.is_dataset(arrays):
            continue
        if role := number_role(name, spare, missing, arrays["samples"].shape[1:-1]):
            yield Unused(name, ROLES[role], "--name " + typed(f"{role}={name}"))
        elif spare.is_complex and name.lower() not in _NAMES:
            role = next((own for own in _SIGNALS if arrays[own].size == spare.size), None)
            if role:
                yield Unused(name, f"the {role}", "--name " + typed(f"{role}={name}"))


def _read_arrays(path: Path, plan: Path | None, names: Mapping[str, str]) -> Arrays:
    home = plan or path
    is_recording = home.suffix in sigmf_files.SUFFIXES
    arrays = sigmf_files.read_plan(home, _NAMES) if is_recording else read_arrays(home, _NAMES, names)
    if not plan:
        datasets.refuse_as_capture(arrays)
    else:
        arrays.source = f"{path} with the plan of {plan}"
        arrays.pop("noise_var", None)
    if path.suffix in sigmf_files.SUFFIXES:
        arrays["samples"] = sigmf_files.read_samples(path)
    elif plan:
        own = read_arrays(path, ("samples", "noise_var"), names)
        datasets.refuse_as_capture(own)
        if "samples" not in own:
            raise own.lacks(names.get("samples", "samples"), "; say what the file calls it with --name samples=NAME")
        arrays.spare |= own.spare
        arrays.update(own, samples=own["samples"])
    return arrays


def write_capture(
    path: str | Path, capture: Capture, overwrite: bool = False, sample_rate_hz: float | None = None
) -> None:
    """The format follows the suffix: .npz, .mat, or .sigmf-meta for a SigMF pair."""
    path = Path(path)
    capture = checks.rechecked("capture", capture, Capture)
    if sample_rate_hz is not None:
        checks.number("sample_rate_hz", sample_rate_hz)
    if path.suffix in sigmf_files.SUFFIXES:
        sigmf_files.write(path, vars(capture), sample_rate_hz, overwrite)
    else:
        write_arrays(path, vars(capture), overwrite)


def _without_ones(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(size for size in shape if size != 1)
