import re
import shlex
from pathlib import Path

import pytest
from matplotlib import pyplot

import swdae

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8").lower(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, command, write):
    text, names = page.read_text("utf-8"), {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif language == "toml":
            write("buck.toml", code)
        elif language == "sh":
            for line in code.splitlines():
                status, _, err = command(*shlex.split(line)[1:])
                assert status == 0, err
    pyplot.close("all")
    for target, heading in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", text):
        assert (page.parent / target).exists()
        assert not heading or heading in anchors(page.parent / target)


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    for name in swdae.__all__:
        assert getattr(swdae, name).__doc__
        assert re.search(rf"`{name}\b", page), name
    assert sorted(name for names in swdae._HOMES.values() for name in names) == swdae.__all__
