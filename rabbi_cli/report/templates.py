"""The templates of the pages, which share their style in `page.css`."""

from pathlib import Path

import jinja2

from rabbi_cli.plotting.study import with_minus


def template(name: str) -> jinja2.Template:
    """Load a template by its path in this package. It escapes every value that it is given."""
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["minus"] = with_minus
    return templates.get_template(name)
