import re

import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

import risemu
from docs import generate
from risemu.cli.app import app
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_generated_tables_are_current_and_links_lead_somewhere(page):
    text = page.read_text()
    assert generate.refreshed(text) == text, "run `make docs`"
    assert [target for target in re.findall(r"\]\(([^)#:]+)[)#]", text) if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_to_sections_find_their_headings(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#([^)]+)\)", page.read_text()):
        text = (page.parent / target if target else page).read_text()
        headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_every_generated_block_and_every_command_is_in_the_docs():
    text = "".join(page.read_text() for page in PAGES)
    assert [name for name in generate.BLOCKS if f"<!-- generated: {name} -->" not in text] == []
    assert [c.callback.__name__ for c in app.registered_commands if f"risemu {c.callback.__name__}" not in text] == []


def test_the_api_page_has_every_export():
    listed = re.findall(r"^::: \S+\.(\w+)$", (ROOT / "docs/reference/api.md").read_text(), re.MULTILINE)
    assert {*risemu.__all__, *risemu.aio.__all__} - {"aio"} <= set(listed)


def test_the_manual_stays_short():
    words = {page: len(page.read_text().split()) for page in PAGES if page.parent.name != "reference"}
    assert words[ROOT / "README.md"] <= 700 and sum(words.values()) <= 20_000


def test_the_room_pictures_legend_shows_the_surface():
    """A reduced palette once gave its swatch the legend's own grey."""
    legend = imread(ROOT / "docs" / "img" / "room.png")[:36, :, :3]
    assert (abs(legend - to_rgb("limegreen")).max(axis=2) < 0.05).sum() > 100
