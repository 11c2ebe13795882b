"""The commands that work on files alone: `estimate`, `optimize` and `inspect`."""

import math
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from risemu.cli import options
from risemu.cli.common import print_json, stderr, stdout
from risemu.cli.display import table
from risemu.errors import InputError

if TYPE_CHECKING:
    from risemu.formats.channels.channels import Channels
    from risemu.scenario.model import Scenario

ChannelFile = Annotated[Path, typer.Argument(metavar="CHANNELS", help="An .npz, MATLAB, Octave or SimRIS file.")]
CaptureNames = Annotated[
    list[str] | None,
    typer.Option("--name", metavar="OURS=THEIRS", help="What the captures call an array, such as noise_var=sigma2."),
]


def capture_names(given: list[str] | None) -> dict[str, str]:
    names = {}
    for text in given or ():
        ours, _, theirs = (part.strip() for part in text.partition("="))
        if not theirs:
            raise InputError(f"--name takes our name and the file's, such as noise_var=sigma2; not {text!r}")
        names[ours.lower()] = theirs
    return names


class ArrayFormat(StrEnum):
    npz = "npz"
    mat = "mat"


def estimate(
    captures: Annotated[list[Path], typer.Argument(metavar="CAPTURE...", help="As .npz, .mat or .sigmf-meta.")],
    estimator: Annotated[str | None, typer.Option(help="refined (the default), admm, ls or module:Class.")] = None,
    plan: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take the training plan from this capture file.")
    ] = None,
    names: CaptureNames = None,
    calibration: Annotated[Path | None, typer.Option(metavar="FILE", help="From `risemu calibrate`.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write H1 and H2 to DIR/<capture's name>.")] = None,
    out_format: Annotated[ArrayFormat | None, typer.Option("--format", help="[default: the capture's own]")] = None,
    preset: options.Preset = None,
    overrides: options.Overrides = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Estimate the channels from recorded training phases."""
    from controller.estimation.localization import locate
    from hw_model.settings import SPEED_OF_LIGHT_M_S
    from risemu.formats.captures.calibrations import read_calibration
    from risemu.formats.captures.estimates import write_estimate
    from risemu.formats.captures.files import read_capture
    from risemu.formats.captures.sigmf_files import DATA, META
    from risemu.formats.output import refuse_existing, spare_inputs
    from risemu.offline.calibration import calibrated
    from risemu.offline.estimation import Replayer
    from risemu.results.summary import decibels
    from risemu.scenario.loading import load_scenario

    scenario = load_scenario(None, overrides or (), preset=preset).changed(
        {"estimator.name": estimator} if estimator else {}
    )
    calibration = calibration or scenario.calibration.file
    factors = read_calibration(calibration) if calibration else None
    captures = list(dict.fromkeys(path.with_suffix(META) if path.suffix == DATA else path for path in captures))
    targets: dict[Path, Path] = {}
    for path in captures if out else ():
        suffix = f".{out_format}" if out_format else ".npz" if path.suffix == META else path.suffix
        target = Path(out or "", path.stem + suffix)
        spare_inputs([target], [path, plan or path, calibration or path])
        if target in targets.values():
            raise InputError(f"the estimate of {path} would replace {target}; choose another --out")
        refuse_existing(target, overwrite)
        targets[path] = target

    replayer = Replayer(scenario.estimator)
    entries = []
    rows = table("Capture", "paths", "own NMSE\nguess, dB", "noise variance", "estimate, µs", "set-up, µs")
    for path in captures:
        capture = read_capture(path, plan, capture_names(names))
        replay = replayer.replay(calibrated(capture, factors) if factors else capture)
        found = replay.estimate
        if out:
            write_estimate(targets[path], found, capture, overwrite)
        paths = [len(own.gains) for own in found.paths or ()]
        fixes = [
            locate(own, capture.carrier_hz and SPEED_OF_LIGHT_M_S / capture.carrier_hz) for own in found.paths or ()
        ]
        guess_db = decibels(sum(found.nmse or ()) / 2)
        entries.append(
            {"capture": str(path), "elapsed_us": round(replay.elapsed_us, 1), "setup_us": round(replay.setup_us, 1)}
            | {"noise_var": replay.noise_var, "noise_estimated": capture.noise_var is None}
            | {"iterations": int(found.iterations), "paths": paths, "predicted_nmse_db": guess_db}
            | {"fixes": [fix and fix._asdict() for fix in fixes]}
        )
        noise = f"{replay.noise_var:.3g}" + (" (estimated)" if capture.noise_var is None else "")
        guess = f"{guess_db:.1f}" if found.nmse else ""
        rows.add_row(
            path.name, " + ".join(map(str, paths)), guess, noise, f"{replay.elapsed_us:.0f}", f"{replay.setup_us:.0f}"
        )
    if as_json:
        print_json({"captures": entries})
    else:
        stdout.print(rows)


def optimize(
    file: ChannelFile,
    snr_db: Annotated[
        float | None, typer.Option(help="OP1's SNR: power per sending antenna over the noise. [default: as in `run`]")
    ] = None,
    bits: Annotated[
        str | None, typer.Option(metavar="B", help="2 to 12, or 1 to 11 if ideal; or continuous. [default: 3]")
    ] = None,
    element: Annotated[str | None, typer.Option(help="lorentzian (the default), or ideal: 2^B phases.")] = None,
    codebook: Annotated[Path | None, typer.Option(metavar="FILE", help="A table of measured states instead.")] = None,
    optimizer: Annotated[str | None, typer.Option(help="discrete (the default), gradient or module:Class.")] = None,
    water_filling: Annotated[bool, typer.Option("--water-filling", help="Also optimize the precoder.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the states: .npz, .mat, .csv or .hex.")
    ] = None,
    grid: Annotated[bool, typer.Option("--grid", help="Write them as the panel is seen from the front.")] = False,
    preset: options.Preset = None,
    overrides: options.Overrides = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Find the best phase configuration for each draw of a channel file, for one pair or for users served at once."""
    from risemu.formats.channels.names import names_by_file
    from risemu.formats.output import refuse_existing, spare_inputs
    from risemu.formats.patterns.patterns import require_panel
    from risemu.offline import optimization

    if bits and codebook:
        raise InputError("give --bits or --codebook, not both")
    if element and codebook:
        raise InputError("give --element or --codebook, not both")
    if grid and not out:
        raise InputError("--grid is a form of --out, so give that too")
    given = {
        "surface.element": element,
        "surface.reflection_bits": bits,
        "surface.reflection_table": codebook,
        "optimizer.name": optimizer,
        "optimizer.water_filling": water_filling,
    }
    given_keys = {key: value for key, value in given.items() if value}
    scenario, channels = _with_channels(file, overrides or [], preset)
    carrier_given = "carrier_hz" in scenario.radio.model_fields_set
    scenario = scenario.changed(given_keys)
    if channels.carrier_hz and not carrier_given:
        scenario = scenario.changed({"radio.carrier_hz": channels.carrier_hz})  # for a table of several frequencies
    book = scenario.build_surface().reflection
    if out:
        if out.suffix.lower() not in optimization.STATE_SUFFIXES:
            raise InputError(f"--out must end in {', '.join(optimization.STATE_SUFFIXES)}")
        if out.suffix.lower() == ".hex":
            require_panel(channels.ris_shape, book)
        spare_inputs([out], [*names_by_file(file, scenario.channel_file), *scenario.files()])
        refuse_existing(out, overwrite)
    if snr_db is None:
        snr_db = -10 * math.log10(scenario.anchored_for(channels).radio.noise_var * channels.antennas[0])
        stderr.print(f"SNR per sending antenna: {snr_db:.1f} dB")
    hermitian = scenario.channel.reciprocity == "hermitian"
    ues = scenario.ue
    result = optimization.optimize(
        channels, snr_db, book, scenario.optimizer, hermitian, multiplexing=ues.multiplexing, weights=ues.weights
    )
    if out:
        result.write(out, overwrite, grid=grid)
    figures = {"snr_db": snr_db, "mean_rate_bps_hz": result.rates.mean(), "rates_bps_hz": result.rates.tolist()}
    text = f"{len(result.rates)} draws, mean rate {result.rates.mean():.4g} bit/s/Hz"
    if result.user_rates is not None:
        means = result.user_rates.mean(axis=0).tolist()
        figures["user_rates_bps_hz"] = means
        text += f", as the weighted sum of the users' {', '.join(f'{rate:.4g}' for rate in means)}"
    if as_json:
        print_json(figures)
    else:
        stdout.print(text)


def _with_channels(file: Path, overrides: list[str], preset: list[str] | None) -> tuple["Scenario", "Channels"]:
    """A station that serves its users at once has all of the file's, unless `ue.users` takes fewer."""
    from protocol.fields import MAX_PAIRS
    from risemu.formats.channels.files import read_channels
    from risemu.scenario.loading import load_scenario

    def load(*first: str, without: tuple[str, ...] = ()) -> "Scenario":
        kept = [text for text in overrides if not text.lstrip().startswith(without)]
        return load_scenario(None, [*first, *kept], preset=preset)

    channels = read_channels(file, load(without=("ue.",)).channel_file)
    if not any("ue.multiplexing" in text for text in overrides) and not load().ue.at_once:
        return load(), channels
    all_users = f"ue.users={min(channels.users, MAX_PAIRS)}"
    asked = load(all_users, without=("ue.weights",)).ue
    if asked.at_once and channels.users < max(len(asked.links), 2):
        raise InputError(
            f"serving users at once takes {max(len(asked.links), 2)} here, and the channel file has {channels.users}; "
            'the word `users` names their axis, as in channel_file.axes.H2 = "draws users elements"'
        )
    if asked.at_once and channels.users > len(asked.links):
        stderr.print(f"The file has {channels.users} users, and ue.users takes the first {len(asked.links)}")
        channels = replace(channels, other_users=channels.other_users[: len(asked.links) - 1])
    return load(all_users), channels


def inspect(
    file: ChannelFile,
    draw: Annotated[int, typer.Option(min=0, help="Whose directions to show.")] = 0,
    preset: options.Preset = None,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """Show how a channel file is understood: shapes, power and strongest directions."""
    from risemu.formats.channels.files import read_channels
    from risemu.offline.inspection import inspect_channels
    from risemu.scenario.loading import load_scenario

    scenario = load_scenario(None, overrides or (), preset=preset)
    channels = read_channels(file, scenario.channel_file)
    if draw >= len(channels.h1):
        raise InputError(f"--draw counts from 0, and {file} has {len(channels.h1)} draws")
    report = inspect_channels(channels, draw, scenario.surface.spacing_wavelengths)
    if as_json:
        print_json(report)
        return
    for name, value in report.items():
        if not isinstance(value, dict):
            stdout.print(f"{name:21}{'not given' if value is None else value}")
            continue
        power = "{median} dB per entry (draws from {min} to {max})".format_map(value["power_db"])
        if value["power_db"]["median"] is None:
            power = "empty in every draw"
        elif value["empty_draws"]:
            power += f", and empty in {value['empty_draws']} of {report['draws']} draws"
        stdout.print(f"{name:21}{value['shape']}, {power}")
        for direction in value.get("directions", ()):
            text = "azimuth {azimuth_deg:+}°, elevation {elevation_deg:+}°, {power_db} dB".format_map(direction)
            stdout.print(f"{'':21}draw {draw}: from {text}")
