"""Self-contained pages. A template extends "base.html", and every value in it is escaped."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from bagsim.version import __version__

environment = Environment(
    loader=PackageLoader("bagsim.report", "templates"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
environment.globals["version"] = __version__


def render(template: str, **values: object) -> str:
    """Fill a template from bagsim/report/templates. Write the page as UTF-8."""
    return environment.get_template(template).render(values)
