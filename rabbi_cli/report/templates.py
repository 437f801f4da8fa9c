"""The templates of the pages, which share their style in `page.css`."""

import re
from functools import cache
from pathlib import Path

import jinja2

from rabbi_cli.plotting.study import with_minus


def template(name: str) -> jinja2.Template:
    """Load a template by its path in this package. It escapes every value that it is given."""
    return _environment().get_template(name)


@cache
def _environment() -> jinja2.Environment:
    """Return the one environment, which compiles each template only once."""
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["minus"] = with_minus
    templates.filters["one_line"] = _one_line
    templates.filters["without_backticks"] = _without_backticks
    return templates


def _one_line(html: str) -> str:
    """Join the lines of a template's paragraph, so that it may be wrapped and indented."""
    return re.sub(r"\s*\n\s*", " ", html.strip())


def _without_backticks(message: str) -> str:
    """Remove the backticks with which a message for the terminal marks code."""
    return message.replace("`", "")
