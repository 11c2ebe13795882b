"""The `bridge` command."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from risemu.cli import options
from risemu.cli.common import print_json, read_scenario, stderr, stdout
from risemu.cli.display import announce

if TYPE_CHECKING:
    from risemu.results.summary import Summary
    from risemu.scenario.model import Scenario


def bridge(
    sample_rate_hz: Annotated[float, typer.Option(metavar="R", help="The radios' sample rate, such as 23.04e6.")],
    tx: Annotated[
        list[str], typer.Option(metavar="ID=URL", help="Where that UE's transmitter listens; again for each antenna.")
    ],
    rx: Annotated[
        list[str], typer.Option(metavar="ID=URL", help="Where that UE's receiver asks; again for each antenna.")
    ],
    file: options.ScenarioFile = None,
    tx_rms: Annotated[float, typer.Option(help="The amplitude that stands for radio.tx_power_dbm.")] = 1.0,
    noise_rms: Annotated[float, typer.Option(help="The amplitude of the noise in the output.")] = 0.01,
    seconds: Annotated[float | None, typer.Option(metavar="S", help="End after this much air time.")] = None,
    channels: options.ChannelsFile = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep the results in this folder.")] = None,
    preset: options.Preset = None,
    overrides: options.Overrides = None,
    seed: options.Seed = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Pass other radios' ZeroMQ samples through the surface.

    For srsRAN, OpenAirInterface and GNU Radio; it runs until it is signalled. Our own UEs stand beside the radios as
    their control agents, and send the pilots and reports.
    """
    from risemu.bridging import session
    from risemu.bridging.radios import parse_addresses
    from risemu.bridging.summary import AGENTS, BridgeSummary
    from risemu.processes.launcher import Incomplete

    def say_ready(scenario: "Scenario", bound: dict[int, list[str]]) -> None:
        announce(scenario)
        stderr.print(AGENTS)
        listening = "; ".join(f"UE {ue} at {', '.join(urls)}" for ue, urls in bound.items())
        stderr.print(f"The bridge is ready, and listening for the receivers: {listening}. Ctrl-C ends it.")

    def report(summary: "Summary") -> None:
        assert isinstance(summary, BridgeSummary)
        if as_json:
            print_json(dataclasses.asdict(summary))
        else:
            for line in (*summary.describe(), *(f"warning: {warning}" for warning in summary.warnings)):
                stdout.print(line)
        if out and summary.frames_completed:
            stderr.print(f"Results are in {out}; start with report.html.")

    try:
        summary = session.bridge(
            read_scenario(file, overrides, seed, channels, preset),
            sample_rate_hz=sample_rate_hz,
            tx=parse_addresses("--tx", tx),
            rx=parse_addresses("--rx", rx),
            tx_rms=tx_rms,
            noise_rms=noise_rms,
            seconds=seconds,
            out=out,
            overwrite=overwrite,
            on_ready=say_ready,
        )
    except Incomplete as error:
        report(error.summary)
        raise
    report(summary)
