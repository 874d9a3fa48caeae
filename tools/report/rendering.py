"""Pages that are one file and need no network."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

from trailbed.tools.printable import printable
from trailbed.tools.tables import Section


def render(template: str, **content: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["printable"] = printable
    return environment.get_template(template).render(plotly=get_plotlyjs(), **content)


def render_sections(title: str, facts: Sequence[str], sections: Sequence[Section]) -> str:
    return render("sections.html", title=title, facts=facts, sections=sections)
