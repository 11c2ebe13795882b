"""A sweep file, and the cells that it stands for."""

import copy
import itertools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

from pydantic import Field

from hw_model.settings import Settings
from risemu.errors import InputError
from risemu.formats.readers.text import read_toml
from risemu.scenario.files import anchor_paths
from risemu.scenario.keys import set_key, validate
from risemu.scenario.loading import Presets, preset_data
from risemu.scenario.model import Scenario, build_scenario

MAX_CELLS = 5000
MAX_FRAMES = 10**7
MAX_CDF_PANELS = 24
FIGURES = Path(__file__).parent / "figures"
Metric = Literal[
    "nmse_db", "chapter_nmse", "rate_achieved", "rate_perfect_csi", "rate_random", "rate_effective", "ber", "evm",
    "pilot_slots", "rate_delivered", "power_w", "mbit_per_j", "block_error_ratio",
]  # fmt: skip
FIGURE_OF = {metric: metric.removesuffix("_db") for metric in get_args(Metric)}
"""What a trial stores for each metric."""


class SweepFile(Settings):
    format_version: Literal[1] = 1
    title: str = Field(default="", max_length=200)
    """Above each plot."""
    trials: int = Field(default=100, ge=1)
    """Channel draws per cell. All cells get the same ones."""
    frames: int = Field(default=1, ge=1)
    """Consecutive frames per trial, which are averaged; for tracking."""
    plots: tuple[Metric, ...] = ("nmse_db", "rate_achieved")
    """The metrics to draw. The CSV always has them all."""
    cdfs: tuple[Metric, ...] = ()
    """The metrics whose distribution over the trials is drawn, as a cumulative distribution function (CDF)."""
    scenario: dict[str, Any] = Field(default_factory=dict)
    """What all cells share, written like a scenario file."""
    grid: dict[str, Any] = Field(default_factory=dict)
    """A list of values for each scenario key. The first key runs along the plots' x axis."""
    methods: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Named sets of scenario keys, a curve each. They take precedence over the grid."""


class Cell(NamedTuple):
    method: str
    point: tuple[Any, ...]
    scenario: Scenario


@dataclass(frozen=True)
class Study:
    file: SweepFile
    keys: tuple[str, ...]
    cells: tuple[Cell, ...]

    def describe(self, cell: Cell) -> str:
        return ", ".join([cell.method, *(f"{key} = {value}" for key, value in zip(self.keys, cell.point, strict=True))])


def load_study(
    path: str | Path, trials: int | None = None, overrides: dict[str, Any] | None = None, preset: Presets = None
) -> Study:
    """The scenario that all cells share starts from `preset`, and `overrides` change it. Raises InputError."""
    path = Path(path)
    base = preset_data(preset)
    data = read_toml(path) | ({} if trials is None else {"trials": trials})
    try:
        return _expand(validate(SweepFile, data), path.parent, base, overrides or {})
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _expand(file: SweepFile, folder: Path, base: dict[str, Any], overrides: dict[str, Any]) -> Study:
    grid = _flat(file.grid)
    methods = file.methods or {"default": {}}
    for key, values in grid.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"grid.{key} should be a list of values, such as [0, 10, 20]")
    count = math.prod(map(len, grid.values())) * len(methods)
    if count > MAX_CELLS or count * file.trials * file.frames > MAX_FRAMES:
        raise InputError(
            f"{count} cells of {file.trials} trials; the limits are {MAX_CELLS} cells and {MAX_FRAMES} frames"
        )
    if file.cdfs and (panels := len(next(iter(grid.values()), ()))) > MAX_CDF_PANELS:
        raise InputError(
            f"cdfs draws a panel for each value of the grid's first key, up to {MAX_CDF_PANELS}, and that has {panels}"
        )
    varied = set(grid).union(*map(_flat, methods.values()))
    if clash := sorted(varied & set(overrides)):
        raise InputError(f"{clash[0]} cannot be set for all cells, as the grid or a method sets it")
    cells = []
    for (name, method), point in itertools.product(methods.items(), itertools.product(*grid.values())):
        data = copy.deepcopy(base)
        for values in (_flat(file.scenario), overrides, dict(zip(grid, point, strict=True)), _flat(method)):
            for key, value in values.items():
                set_key(data, key, copy.deepcopy(value))
            # A file name from the command line counts from the working folder.
            anchor_paths(data, Path.cwd() if values is overrides else folder)
        cells.append(Cell(name, point, build_scenario(data).anchored()))
    fixed = sorted(varied & {"surface.shape", "ue.antennas"})
    if fixed and all(cell.scenario.channel.file for cell in cells):
        raise InputError(f"{fixed[0]} cannot be varied, as the channel file decides it")
    return Study(file, tuple(grid), tuple(cells))


def _flat(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads `a.b = 1` and `"a.b" = 1` differently; here they are the same."""
    if prefix.count(".") > 8:
        raise InputError(f"'{prefix}' is nested too deeply")
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat


def figure_files() -> dict[str, Path]:
    """The chapter's figures by name, in its order."""
    return {path.stem.partition("_")[2]: path for path in sorted(FIGURES.glob("*.toml"))}
