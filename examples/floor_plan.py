"""Turns a floor plan into a Mitsuba scene for `risemu trace`. These walls are those of the preset `office`.

python examples/floor_plan.py office.xml
"""

import sys
from pathlib import Path

HEIGHT_M = 3
THICKNESS_M = {"concrete": 0.25, "brick": 0.2, "plasterboard": 0.025, "glass": 0.01, "ceiling_board": 0.02}
"""The materials are those of ITU-R P.2040. Sionna RT takes each wall for one slab of that thickness."""
WALLS = [  # from (x, y) to (x, y), in metres
    ("brick", (0, -6), (0, 6)),
    ("plasterboard", (0, 6), (9, 6)),
    ("glass", (9, 6), (9, -6)),
    ("concrete", (9, -6), (0, -6)),
    ("concrete", (1.2, 0), (9, 0)),  # between the two rooms, with a doorway beside the surface
    ("plasterboard", (6, -6), (6, -3.5)),
]


def rectangle(material: str, centre: tuple, along: tuple, across: tuple) -> str:
    """Mitsuba's rectangle reaches from −1 to 1 in x and y, so `along` and `across` are half of its sides."""
    (a, b, c), (d, e, f) = along, across
    normal = b * f - c * e, c * d - a * f, a * e - b * d
    rows = [*zip(along, across, normal, centre, strict=True), (0, 0, 0, 1)]
    matrix = " ".join(f"{value + 0:g}" for row in rows for value in row)
    return (
        f'  <shape type="rectangle"><ref id="{material}-slab"/>\n'
        f'    <transform name="to_world"><matrix value="{matrix}"/></transform></shape>'
    )


def wall(material: str, start: tuple, end: tuple, height_m: float) -> str:
    (x0, y0), (x1, y1) = start, end
    centre = (x0 + x1) / 2, (y0 + y1) / 2, height_m / 2
    return rectangle(material, centre, along=((x1 - x0) / 2, (y1 - y0) / 2, 0), across=(0, 0, height_m / 2))


def slab(material: str, walls: list, z_m: float) -> str:
    """A floor or a ceiling over all the walls."""
    xs, ys = zip(*(corner for _, *corners in walls for corner in corners), strict=True)
    centre = (min(xs) + max(xs)) / 2, (min(ys) + max(ys)) / 2, z_m
    return rectangle(material, centre, along=(max(xs) - centre[0], 0, 0), across=(0, max(ys) - centre[1], 0))


def scene(walls: list, height_m: float) -> str:
    materials = [
        f'  <bsdf type="itu-radio-material" id="{name}-slab"><string name="type" value="{name}"/>'
        f'<float name="thickness" value="{thickness_m}"/></bsdf>'
        for name, thickness_m in THICKNESS_M.items()
    ]
    shapes = [wall(*each, height_m) for each in walls]
    shapes += [slab("concrete", walls, 0), slab("ceiling_board", walls, height_m)]
    return "\n".join(['<scene version="2.1.0">', *materials, *shapes, "</scene>\n"])


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(scene(WALLS, HEIGHT_M))
