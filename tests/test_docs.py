import re
import shlex
import shutil
from pathlib import Path

import pytest
from matplotlib import pyplot

import swdae

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8").lower(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


def file_name(code):
    """A file's block may open with a comment that names it."""
    if named := re.match(r"[#*] (\S+\.\w+)", code):
        return named[1]
    return "buck.toml"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, command, write):
    text, names = page.read_text("utf-8"), {}
    if "```sh\nswdae demo balancing" in text and not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif language in ("toml", "spice"):
            write(file_name(code), code)
        elif language == "sh":
            for line in code.splitlines():
                call, _, expected = line.partition("  # exits with ")
                status, _, err = command(*shlex.split(call)[1:])
                assert status == int(expected or 0), err
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / (target or page.name)
        assert linked.exists(), target
        assert not heading or heading in anchors(linked), f"{target}#{heading}"


def test_the_development_page_names_files_that_exist():
    named = set(re.findall(r"`(\w+/[\w/]+\.\w+)`", (DOCS / "development.md").read_text("utf-8")))
    missing = {path for path in named if not (ROOT / path).exists() and not (ROOT / "src" / "swdae" / path).exists()}
    assert missing == {"captures/binary/logger.py"}  # the page's made-up example


def test_every_public_name_exists_and_is_documented():
    page = (DOCS / "reference" / "api.md").read_text("utf-8")
    for name in swdae.__all__:
        assert getattr(swdae, name).__doc__
        assert re.search(rf"`{name}\b", page), name
    assert sorted(name for names in swdae._HOMES.values() for name in names) == swdae.__all__
