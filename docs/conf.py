"""Builds these pages as a site. install.md has the command."""

import inspect
import re

import pyomo_dhn

project = "pyomo_dhn"
release = pyomo_dhn.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 3  # so that links to headings are the same here as in the repository
default_role = "code"  # docstrings put names in single backticks too
smartquotes = False  # quoted values are meant to be copied
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
toc_object_entries = False

html_theme_options = {"page_width": "1150px", "body_max_width": "none"}
html_show_copyright = False

BLOCKS = ("Network", "Node", "Arc", "Consumer", "Producer")


def data_class(name):
    """Pyomo generates each block from a data class, which has the docstring and takes the arguments."""
    block = name.removeprefix("pyomo_dhn.")
    return getattr(pyomo_dhn, block)._ComponentDataClass if block in BLOCKS else None


def signature(app, what, name, obj, options, text, returns):
    if data := data_class(name):
        parameters = inspect.signature(getattr(data, "declare", data.build)).parameters.values()
        keywords = [
            p.replace(annotation=p.empty, kind=max(p.kind, p.KEYWORD_ONLY))
            for p in parameters
            if p.name != "self" and p.kind is not p.VAR_POSITIONAL
        ]
        indexes = inspect.Parameter("indexes", inspect.Parameter.VAR_POSITIONAL)
        text = str(inspect.Signature([indexes, *keywords]))
    return text and text.replace(repr(pyomo_dhn.Settings()), "Settings()"), returns


def docstring(app, what, name, obj, options, lines):
    data = data_class(name)
    text = inspect.getdoc(data) if data else "\n".join(lines)
    # Napoleon takes prose after a Parameters section for more parameters, unless two blank lines precede it.
    text = re.sub(r"(^Parameters\n-+\n(?:.+\n)+)\n", r"\1\n\n", text, flags=re.M)
    # Lines of the form "argument: meaning" become a list of parameters.
    if what == "function":
        argument = "|".join(inspect.signature(obj).parameters)
        start = re.compile(rf"^((?:{argument})(?:, (?:{argument}))*): ", re.M)
        text = start.sub(lambda found: f":param {found[1].replace(' ', '')}: ", text)
    lines[:] = [*text.splitlines(), ""]


def setup(app):
    app.connect("autodoc-process-signature", signature)
    app.connect("autodoc-process-docstring", docstring, priority=100)  # ahead of napoleon
