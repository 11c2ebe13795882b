"""A scenario: sections that go together, with the files that they name."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

import tomli_w
from pydantic import model_validator

from hw_model.surface.design import Surface
from protocol.fields import USUAL_ANTENNAS
from risemu.errors import InputError
from risemu.formats.channels.channels import Channels
from risemu.formats.channels.names import names_by_file
from risemu.formats.notes import note
from risemu.formats.readers.arrays import is_array_file
from risemu.formats.readers.choices import split_choice
from risemu.formats.states.analyser_csv import is_csv
from risemu.formats.states.codebooks import files_behind
from risemu.scenario.conflicts import refuse_conflicts
from risemu.scenario.files import PATH_KEYS, anchor_paths, decided_by, measured_codebooks, stored_channels
from risemu.scenario.keys import set_key, validate
from risemu.scenario.link_budget import note_doubts
from risemu.scenario.sections import Sections
from risemu.scenario.traced_scene import require_traced

_SINCE_VERSION_2 = (
    "adaptation", "impairments", "calibration", "scene", "firmware", "surface.spacing_wavelengths",
    "channel.max_delay_ns", "radio.subcarriers", "radio.cyclic_prefix", "channel_file.names", "channel_file.antennas",
    "channel_file.polarization",
)  # fmt: skip
"""Sections and keys that a reader of format version 1 refuses."""
_SINCE_VERSION_3 = (
    "tracking.hold",
    "training.expected_paths",
    "processing.deadline_us",
    "impairments.noise_error_db",
    "impairments.beacon_error_deg",
    "passive",
    "scene.ue_pattern",
    "channel_file.subcarrier_step",
)
_SINCE_VERSION_4 = (
    "channel_file.axes",
    "adaptation.data_slots",
    "data",
    "emulation",
    "ue.users",
    "optimizer.shared",
    "passive.patterns",
    "power",
    "processing.absorption_switch_us",
    "processing.direct_report_bps_hz",
)
_SINCE_VERSION_5 = (
    "surface.baseline",
    "surface.element",
    "channel.model",
    "channel.rician_k_db",
    "channel.delay_spread_ns",
    "channel.path_loss",
    "channel.shadowing",
    "channel.direct_distance_m",
    "scene.direct_loss_db",
    "scene.waypoints_m",
    "scene.speed_m_s",
    "scene.file",
    "scene.surface_position_m",
    "scene.surface_facing",
    "policy",
    "ue.multiplexing",
    "ue.weights",
)


class Scenario(Sections):
    @model_validator(mode="after")
    def _consistent(self) -> Self:
        refuse_conflicts(self)
        return self

    def changed(self, values: Mapping[str, Any]) -> "Scenario":
        """A copy with other values, such as `{"training.slots": 100}`."""
        if self._has_carrier and self._replaces_source_of_carrier(values):
            with_new_carrier = self._changed(values, keeps_carrier=False)
            if with_new_carrier._has_carrier:
                return with_new_carrier
        return self._changed(values, keeps_carrier=self._has_carrier)

    def _changed(self, values: Mapping[str, Any], keeps_carrier: bool) -> "Scenario":
        data = self.model_dump(mode="json")
        if not keeps_carrier:
            del data["radio"]["carrier_hz"]
        for key, value in values.items():
            set_key(data, key, value)
        return build_scenario(data)

    @property
    def _has_carrier(self) -> bool:
        """Whether the user or a channel file gave one."""
        return "carrier_hz" in self.radio.model_fields_set

    def _replaces_source_of_carrier(self, changes: Iterable[str]) -> bool:
        """Whether the carrier is the channel file's, and that file changes."""
        if not any(key in ("channel", "channel.file") or key.startswith("channel_file") for key in changes):
            return False
        stored = self.stored_channels()
        return stored is not None and self.radio.carrier_hz == stored.carrier_hz

    def with_code(self) -> "Scenario":
        return self if self.coded else self.changed({"data.code": "ldpc"})

    def anchored(self) -> "Scenario":
        """A copy that leaves nothing to the working folder or to the channel file, but the firmware its choices."""
        return self.anchored_for(self.stored_channels())

    def anchored_for(self, stored: Channels | None) -> "Scenario":
        require_traced(self)
        has_geometry = self.scene_channels or self.stored_paths()
        is_physical = has_geometry or (stored.physical if stored else self.channel.has_physical_path_loss)
        snr_db = "link_budget" if is_physical else 10
        anchored = self.changed({"radio.snr_db": snr_db} if self.radio.snr_db == "auto" else {})
        if not (stored or has_geometry):
            note_doubts(anchored)
        return anchored

    def resolved(self) -> "Scenario":
        """As `anchored`, and with the training's lengths fixed at those that "auto" starts from."""
        return self.resolved_for(self.stored_channels())

    def resolved_for(self, stored: Channels | None) -> "Scenario":
        slots = self.training.slots
        slots = self.shortest_training(self.ue.antennas_in_a_frame) if slots == "auto" else slots
        tracked = math.ceil(slots / 2) if self.tracking.slots == "auto" else self.tracking.slots
        return self.anchored_for(stored).changed({"training.slots": slots, "tracking.slots": tracked})

    def files(self) -> list[Path]:
        named = [path for section, key in PATH_KEYS if (path := getattr(getattr(self, section), key))]
        return [split_choice(path)[0] for path in named] + self._other_channel_files

    @property
    def _other_channel_files(self) -> list[Path]:
        return list(names_by_file(self.channel.file, self.channel_file))[1:] if self.channel.file else []

    def build_surface(self) -> Surface:
        """Only where ranges or subcarriers matter is the firmware told the carrier, which sets it looking for both."""
        absorption, reflection = measured_codebooks(self.surface, self.radio)
        stored = self.stored_channels()
        in_metres = self.scene_channels or self.stored_paths() or (stored and stored.in_metres)
        return Surface.build(
            self.surface, absorption, reflection, self.radio if in_metres or self.radio.subcarriers > 1 else None
        )

    def stored_channels(self) -> Channels | None:
        return stored_channels(self.channel, self.channel_file)

    def to_toml(self) -> str:
        """In the oldest format version that can hold it: a newer key is written only if it was changed."""
        data, defaults = (each.model_dump(mode="json", exclude_none=True) for each in (self, Scenario()))
        # The newest first, as their keys may lie in a section that an older version brought.
        needs_5 = _drop_defaults(_SINCE_VERSION_5, data, defaults) or self._has_values_of_version_5
        needs_4 = _drop_defaults(_SINCE_VERSION_4, data, defaults) or self._has_values_of_version_4
        needs_3 = _drop_defaults(_SINCE_VERSION_3, data, defaults) or self._has_values_of_version_3
        needs_2 = _drop_defaults(_SINCE_VERSION_2, data, defaults) or self.frame.segment_slots < 48
        version = 5 if needs_5 else 4 if needs_4 else 3 if needs_3 else 2 if needs_2 else 1
        return tomli_w.dumps(data | {"format_version": version})

    @property
    def _has_values_of_version_3(self) -> bool:
        """Older keys that have learnt to take a pair, a folder, or no RF chains."""
        pairs = isinstance(self.surface.spacing_wavelengths, tuple) or isinstance(self.scene.ue_gain_db, tuple)
        return pairs or self.is_passive or any(file.is_dir() for file, _ in self._tables)

    @property
    def _has_values_of_version_4(self) -> bool:
        """Older keys that have learnt to take a folder of CSV files, or another kind of surface."""
        if self.passive.method == "sparse" or self.surface.connection == "sensors":
            return True
        return any(is_csv(file) for table, _ in self._tables if table.is_dir() for file in files_behind(table))

    @property
    def _has_values_of_version_5(self) -> bool:
        """Older keys that now take pairs, more antennas, other element orders, other files, or a part of a table."""
        options = self.channel_file
        if isinstance(self.channel.path_loss_exponent, tuple) or isinstance(self.radio.tx_power_dbm, tuple):
            return True
        if max(self.ue.antennas) > USUAL_ANTENNAS or self.file_duration_s is not None:
            return True
        if options.element_order in ("columns_from_top", "rows_from_top") or self._other_channel_files:
            return True
        if {"spacing_wavelengths", "subcarrier_hz"}.intersection(options.names or ()):
            return True
        return any(choice or is_array_file(file) for file, choice in self._tables)

    @property
    def _tables(self) -> list[tuple[Path, str]]:
        """Of measured states, each with the choices after its name."""
        return [
            split_choice(table) for table in (self.surface.absorption_table, self.surface.reflection_table) if table
        ]


def _drop_defaults(keys: Iterable[str], data: dict[str, Any], defaults: dict[str, Any]) -> bool:
    """Take those of `keys` that were not changed out of both tables. Returns whether any is left."""
    left = False
    for key in keys:
        section, _, name = key.rpartition(".")
        given = data[section] if section else data
        default = (defaults[section] if section else defaults).pop(name, None)
        if given.get(name) == default:
            given.pop(name, None)
        left |= name in given
    return left


def build_scenario(data: dict[str, Any]) -> Scenario:
    """A channel file decides the surface's shape and the UEs' antennas."""
    anchor_paths(data, Path.cwd())
    about_file = validate(Scenario, {key: data[key] for key in ("channel", "channel_file") if key in data})
    if stored := about_file.stored_channels():
        if isinstance(radio := data.get("radio"), dict) and not stored.band and radio.get("subcarriers", 1) != 1:
            raise InputError(f"radio.subcarriers = {radio['subcarriers']!r}, but the channel file has no subcarrier_hz")
        given_carrier_hz = radio.get("carrier_hz") if isinstance(radio, dict) else None
        for key, value in decided_by(stored, about_file.channel_file, given_carrier_hz).items():
            set_key(data, key, value)
        if not data["ue"].get("users"):
            stored.note_first_user()
    if paths := about_file.stored_paths():
        if isinstance(radio := data.get("radio"), dict) and radio.get("carrier_hz") not in (None, paths.carrier_hz):
            note(
                f"radio.carrier_hz = {radio['carrier_hz']!r} is not used, as the paths were traced at "
                f"{paths.carrier_hz / 1e9:g} GHz; another carrier needs another trace"
            )
        set_key(data, "radio.carrier_hz", paths.carrier_hz)
    return validate(Scenario, data)
