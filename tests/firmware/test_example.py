"""The example firmware's builds, which `make test-firmware` makes first."""

import shlex
import subprocess
from contextlib import closing

import numpy as np
import pytest

from controller.training.outside.packets import Deframer, Kind, Packet
from risemu.assembly.bench import BoardBench
from risemu.assembly.emulation import build_controller
from tests.support import ROOT, cli, mean, scenario

FOLDER = ROOT / "examples" / "firmware"


def frames(build, count, **changes):
    with closing(build_controller(scenario(firmware__command=shlex.quote(str(FOLDER / build)), **changes))) as station:
        rows, details = zip(*station.emulate(count), strict=True)
    assert [row.cause for row in rows if not row.completed] == []
    return rows, np.array([detail.states for detail in details])


def test_both_builds_reach_the_rate_and_agree():
    (host, host_states), (arm, arm_states) = frames("firmware", 100), frames("on-qemu", 100)
    for rows in (host, arm):
        assert mean(rows, "rate_achieved") >= 0.95 * mean(rows, "rate_perfect_csi") and rows[0].pilot_slots <= 100
    assert mean(arm, "rate_achieved") == pytest.approx(mean(host, "rate_achieved"), rel=0.01)
    assert np.mean(host_states == arm_states) >= 0.95


def test_the_cortex_m_build_fits_into_256_kib():
    sizes = subprocess.check_output(["arm-none-eabi-size", FOLDER / "firmware.elf"], text=True).splitlines()[1].split()
    assert 0 < int(sizes[1]) + int(sizes[2]) <= 256 * 1024


def test_the_instruction_count_repeats_and_a_slow_clock_delivers_less():
    slow, fast = (frames("on-qemu", 5, firmware__clock_mhz=mhz)[0] for mhz in (100, 1000))
    assert [round(100 * row.firmware_us) for row in slow] == [round(1000 * row.firmware_us) for row in fast]
    for row in slow:
        convert_us, *computing_us = row.firmware_stages_us.values()
        assert convert_us + sum(computing_us) == pytest.approx(row.firmware_us) and 0 < convert_us < min(computing_us)
    assert mean(slow, "rate_delivered") < 0.3 * mean(fast, "rate_delivered")


@pytest.mark.risemu_conformance("firmware", command=[FOLDER / "firmware-sanitized"])
def test_it_conforms_under_the_sanitizers(risemu_case):
    assert risemu_case().status == "passed"


@pytest.mark.risemu_conformance("firmware", command=[FOLDER / "on-qemu"])
def test_it_conforms_on_qemu(risemu_case):
    assert risemu_case().status == "passed"


@pytest.mark.parametrize(
    "changes",
    [
        {"surface__shape": (32, 32), "surface__rf_chains": 16, "ue__antennas": (4, 4)},
        {"surface__shape": (1, 32), "ue__antennas": (1, 2), "training__slots": 100},
        {"radio__snr_db": "link_budget", "channel__distance_m": (3000, 3000), "surface__reflection_bits": 9},
        {"surface__adc_bits": 3, "impairments__dead_share": 0.1, "calibration__mode": "beacon"},
    ],
    ids=["largest", "one row", "physical", "coarse and broken"],
)
def test_other_surfaces_under_the_sanitizers(changes):
    rows, _ = frames("firmware-sanitized", 10, **changes)
    assert mean(rows, "rate_achieved") > 0.9 * mean(rows, "rate_perfect_csi")


def test_damaged_bodies_with_sound_checksums_upset_no_sanitizer(rng):
    board = BoardBench(scenario())
    sound = {
        Kind.surface: board.surface_body(),
        Kind.train: board.draw(0, board.training(96)),
        Kind.samples: b"\0\1\0\0" + np.float32(0.1).tobytes() + rng.integers(-99, 99, 768, np.int32).tobytes(),
    }
    asked = []
    for round_ in range(600):
        for kind, body in sound.items():
            damaged = np.frombuffer(body, np.uint8).copy()
            if kind == round_ % 3 + 1:
                damaged[rng.integers(rng.choice([8, 32, len(body)]), size=2)] = rng.choice([0, 1, 2, 127, 255], 2)
            asked.append(Packet(kind, len(asked), damaged.tobytes()).encode())
    done = subprocess.run([FOLDER / "firmware-sanitized"], input=b"".join(asked), capture_output=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, b"")
    assert {packet.sequence for packet in Deframer().feed(done.stdout)} == set(range(len(asked)))


def test_the_header_compiles_and_its_codes_follow_from_its_channel(tmp_path):
    assert cli("vectors", "--out", tmp_path).status == 0
    source, program = FOLDER / "use_vectors.c", tmp_path / "check"
    flags = ["-std=c11", "-Wall", "-Wextra", "-Wpedantic", "-Werror", f"-I{tmp_path}"]
    subprocess.run(["cc", *flags, "-o", program, source, "-lm"], check=True)
    assert float(subprocess.check_output([program])) == pytest.approx(1, abs=0.2)
