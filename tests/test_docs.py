"""The docs' links lead somewhere, and the README's worked order is what the command gives."""

import json
import re
import shlex
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt

from tests.support import ROOT, shipcast

README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]


def parse(page):
    return MarkdownIt().enable("table").parse(page.read_text())


def links(page):
    """Where a page's links and images point."""
    parts = [child for token in parse(page) for child in token.children or ()]
    return [part.attrs.get("href") or part.attrs["src"] for part in parts if part.type in ("link_open", "image")]


def anchors(page):
    """The anchors that GitHub gives a page's headings."""
    tokens, found = parse(page), set()
    for position, token in enumerate(tokens):
        if token.type == "heading_open":
            title = "".join(child.content for child in tokens[position + 1].children)
            found.add(re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-"))
    return found


def broken_links(page):
    broken = []
    for link in links(page):
        address = urlsplit(link)
        if address.scheme:
            continue
        target = page.parent / unquote(address.path) if address.path else page
        if not target.exists() or (address.fragment and unquote(address.fragment) not in anchors(target)):
            broken.append(link)
    return broken


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_and_anchor_resolves(page):
    assert broken_links(page) == []


def test_a_missing_file_or_heading_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# Waves: `make bench`\n\n```sh\n# comment\n```\n\n"
        "[a](#waves-make-bench) [b](page.md#comment) ![c](gone.png)\n\n| [d](gone.md) |\n|---|\n"
    )
    assert broken_links(page) == ["page.md#comment", "gone.png", "gone.md"]


def test_the_readme_links_to_every_page():
    assert {ROOT / link for link in links(README)} >= set(PAGES) - {README}


def solve(*arguments):
    return json.loads(shipcast(*arguments).stdout)


@pytest.fixture
def worked(monkeypatch):
    """The README's section on one order, the arguments of its command, and the output that it shows."""
    monkeypatch.chdir(ROOT)
    section = README.read_text().partition("## One order, worked through")[2].partition("\n## ")[0]
    command, output = re.search(r"```console\n\$ shipcast (.*)\n(.*)\n```", section).groups()
    return section, shlex.split(command), json.loads(output.replace("...", "null"))


def test_the_readmes_command_prints_what_it_shows(worked):
    section, arguments, shown = worked
    assert solve(*arguments) | {"seconds": None} == shown
    greedy = solve(*arguments, "--method", "greedy")
    (parcel,) = greedy["parcels"]
    assert f"takes {parcel['carrier']} from the {parcel['location']} for {greedy['objective']:.2f}" in section


def test_the_readmes_table_has_each_option_as_the_command_costs_it(worked, tmp_path):
    section, (command, file), shown = worked
    order = json.loads((ROOT / file).read_text())
    handling = {each["location"]: each["fixed_cost"] for each in order["locations"]}
    (winner,) = shown["parcels"]
    rows = []
    for option in order["options"]:
        alone = tmp_path / "alone.jsonl"
        alone.write_text(json.dumps(order | {"options": [option]}))
        total = solve(command, alone)["objective"]
        location, carrier, freight = option["location"], option["carrier"], option["ship_cost"]["lamp"]
        bold = "**" if (location, carrier) == (winner["location"], winner["carrier"]) else ""
        cells = [
            *(f"{bold}{name}{bold}" for name in (location, carrier)),
            *(f"{cost:.2f}" for cost in (handling[location], freight)),
            *(f"{option['deviation'].get(days, 0):.0%}" for days in ("0", "1", "2")),
            f"{total - handling[location] - freight:.2f}",
            f"{bold}{total:.2f}{bold}",
        ]
        rows.append(f"| {' | '.join(cells)} |")
    assert re.findall(r"^\|.*", section, re.MULTILINE)[2:] == rows
    assert f"counts as a cost of {order['late_penalty']}." in section
