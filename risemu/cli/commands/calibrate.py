"""The `calibrate` command."""

import math
from pathlib import Path
from typing import Annotated

import typer

from risemu.cli import options
from risemu.cli.commands.files import CaptureNames, capture_names
from risemu.cli.common import print_json, stdout
from risemu.errors import InputError

_LISTED = 40


def calibrate(
    captures: Annotated[
        list[Path], typer.Argument(metavar="CAPTURE...", help="The first UE is the beacon, the second silent.")
    ],
    beacon: Annotated[str, typer.Option(metavar="AZIMUTH_DEG,ELEVATION_DEG", help="From broadside, toward +y and +z.")],
    out: Annotated[
        Path, typer.Option(metavar="FILE.npz", help="The calibration; its picture goes beside it, as .png.")
    ],
    names: CaptureNames = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Find each element's gain and phase from captures of a source in a known direction."""
    from risemu.formats.captures.calibrations import write_calibration
    from risemu.formats.captures.files import read_capture
    from risemu.formats.output import refuse_existing, spare_inputs, write_atomically
    from risemu.offline import calibration as calibrating
    from risemu.report.pictures import factors

    try:
        azimuth_deg, elevation_deg = map(float, beacon.replace("°", "").replace("−", "-").split(","))
    except ValueError:
        raise InputError(f"--beacon takes azimuth and elevation in degrees, such as 30,-10; not {beacon!r}") from None
    if out.suffix.lower() not in (".npz", ".mat"):
        raise InputError("--out must end in .npz or .mat")
    picture = out.with_suffix(".png")
    spare_inputs([out, picture], captures)
    for path in (out, picture):
        refuse_existing(path, overwrite)

    recorded = [read_capture(path, names=capture_names(names)) for path in dict.fromkeys(captures)]
    found = calibrating.calibrate(recorded, azimuth_deg, elevation_deg)
    write_calibration(out, found, overwrite)
    with write_atomically(picture, overwrite) as draft:
        factors({"Measured": found.elements}, found.ris_shape).savefig(draft, dpi=110)
    dead = found.dead.tolist()
    error_db = 10 * math.log10(found.error)
    if as_json:
        print_json({"calibration": str(out), "picture": str(picture), "expected_error_db": error_db, "dead": dead})
        return
    stdout.print(f"{len(found.elements)} elements calibrated to {error_db:.0f} dB; wrote {out} and {picture}")
    places = " ".join(f"{element}={divmod(element, found.ris_shape[1])}" for element in dead[:_LISTED])
    more = f", and {len(dead) - _LISTED} more in the file" if len(dead) > _LISTED else ""
    listed = f", as number=(iy, iz): {places}{more}" if dead else ""
    stdout.print(f"{len(dead)} dead elements{listed}")
