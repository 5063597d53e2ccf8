"""Sphinx's settings for `make docs`. Nothing here may need the network."""

import re

from sphinx.application import Sphinx

import swdae

project = "swdae"
release = swdae.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
include_patterns = ["index.md", "development.md", "tutorials/*", "guides/*", "reference/*"]

# The pages are also read in the repository, so they link to headings by the anchors that Markdown gives them.
myst_heading_anchors = 3
# The prime in x' and the dashes of an option must stay as typed.
smartquotes = False

# In a docstring, `name` is a link if that name is public, and plain code if not.
default_role = "py:obj"
autodoc_default_options = {"members": True, "inherited-members": "BaseException, tuple"}
autodoc_member_order = "bysource"
# The docstrings say in words what each parameter takes, and the annotations would crowd the long signatures.
autodoc_typehints = "none"
napoleon_google_docstring = False
# Parameters that share a description keep one entry.
napoleon_use_param = False
# As fields of their class, attributes cannot clash with a property or a dataclass field of the same name.
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"swdae {release}"
html_show_copyright = False
html_copy_source = False

# A command is one long line, and the options that the text explains are at its end: wrap it, and hide nothing.
# An option that heads a column stays whole, and a table of eight columns or more is set smaller, to fit.
_STYLE = """<style>
.highlight pre { white-space: pre-wrap; overflow-wrap: anywhere; }
th code.literal { white-space: nowrap; }
table.docutils:has(th:nth-child(8)) { font-size: 0.78em; }
</style>"""


def _keep_as_prose(app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]) -> None:
    """Docstrings are written for `help`, so keep their norms and colons from being read as markup."""
    # Outside code, |x| would be a substitution.
    lines[:] = [re.sub(r"(`+[^`]*`+)|\|", lambda found: found[1] or r"\|", line) for line in lines]
    # Napoleon takes all before a property's first colon for its type, so give it an empty one.
    if kind in ("property", "attribute") and lines and lines[0]:
        lines[0] = f": {lines[0]}"


def _hide_private_parameters(
    app: Sphinx, kind: str, name: str, thing: object, options: object, signature: str | None, returns: str | None
) -> tuple[str, str | None] | None:
    """A dataclass lists its private fields as parameters, and shows a default that it makes anew as <factory>."""
    if kind != "class" or not signature:
        return None
    public = re.sub(r"(, |(?<=\())_\w+(=[^,)]*)?", "", signature).replace("(, ", "(")
    return public.replace("<factory>", "..."), returns


def _add_style(app: Sphinx, page: str, template: str, context: dict[str, str], tree: object) -> None:
    context["metatags"] = context.get("metatags", "") + _STYLE


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-signature", _hide_private_parameters)
    app.connect("html-page-context", _add_style)
    app.connect("autodoc-process-docstring", _keep_as_prose, priority=400)  # Napoleon's is 500
