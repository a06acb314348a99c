"""The look that all figures share, and how they are saved.

Build and save a `Canvas` inside `with style():`. Nothing here uses pyplot, and
the caller's own matplotlib settings are neither used nor changed.
"""

import atexit
import string
import warnings
from base64 import b64encode
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from io import BytesIO
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import IO, Any

import matplotlib.style
from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.rcsetup import cycler
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from bagsim.errors import BagsimWarning

# Okabe and Ito's colours, which stay distinct under each common kind of colour blindness.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, YELLOW, BLACK = "#CC79A7", "#56B4E9", "#F0E442", "#000000"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW, BLACK)
GREY = "#666666"

_FONT = "DejaVu Sans"  # ships with matplotlib
_USUAL_CHARACTERS = frozenset(string.printable + "ατ±−–…")
_SETTINGS: dict[str, Any] = {
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # otherwise every drawing measures all ticks to place the title
    "figure.constrained_layout.use": True,
    "font.size": 9,
    "grid.color": "#E5E5E5",
    "legend.frameon": False,
    "savefig.dpi": 180,
    "text.parse_math": False,
}


class Canvas(Figure):
    """A figure that a notebook shows as a cell's value, even if pyplot was never imported."""

    legend_entries: Sequence[tuple[str, Any]] = ()  # kept, to fit the legend to another size

    def _repr_png_(self) -> bytes:
        png = BytesIO()
        self.savefig(png, format="png", dpi=100, bbox_inches="tight")
        return png.getvalue()


@contextmanager
def style(names: Iterable[str] = ()) -> Iterator[None]:
    """Apply bagsim's matplotlib settings, with fallback fonts for the characters in `names`.

    No text is parsed as mathtext, so a logarithmic axis needs a plain tick formatter.
    """
    fallbacks = _fallback_fonts("".join(names))
    fonts = {
        "font.family": [_FONT, *fallbacks],
        # Journals ask for TrueType (42), but fallback fonts often cannot be embedded as such.
        "pdf.fonttype": 3 if fallbacks else 42,
    }
    with matplotlib.style.context(["default", _SETTINGS | fonts]):
        yield


def finish_drawing(figure: Figure) -> Figure:
    """Create the parts that matplotlib adds late, such as ticks, while `style` still applies."""
    with _without_glyph_warnings():
        figure.draw_without_rendering()
    return figure


@contextmanager
def _without_glyph_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # `style` has said so once
        yield


def save(figure: Figure, stem: Path) -> str:
    """Write `stem`.png and `stem`.pdf, and return the PNG as a data URI."""
    png, pdf = (stem.with_name(stem.name + suffix) for suffix in (".png", ".pdf"))
    no_default_layout = matplotlib.rc_context({"figure.constrained_layout.use": False})
    with _without_glyph_warnings(), no_default_layout:
        _use_small_font(figure)
        box = _fix_layout(figure)
        figure.savefig(png, bbox_inches=box, pil_kwargs={"compress_level": 3})
        figure.savefig(pdf, bbox_inches=box, metadata={"CreationDate": None})
    return "data:image/png;base64," + b64encode(png.read_bytes()).decode()


def _fix_layout(figure: Figure) -> Bbox:
    """Lay a figure out for good, and return the box in inches that holds all of it.

    Left to itself, `savefig` would measure every tick label a dozen times for each file.
    """
    figure.set_dpi(_SETTINGS["savefig.dpi"])
    renderer = FigureCanvasAgg(figure).get_renderer()
    for ax in figure.axes:
        for spine in ax.spines.values():
            spine.set_in_layout(False)
        if not ax.get_xlabel():
            ax.xaxis.set_label_coords(0.5, 0)
        if not ax.get_ylabel():
            ax.yaxis.set_label_coords(0, 0.5)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)
    for ax in figure.axes:
        ax.apply_aspect()  # a colour bar gets its width only here
        for axis in (axis for axis in (ax.xaxis, ax.yaxis) if axis.get_label_text()):
            axis.get_tightbbox(renderer)  # places the label
            to_axes = axis.label.get_transform() - ax.transAxes
            axis.set_label_coords(*to_axes.transform(axis.label.get_position()))
    if not engine or any(ax.get_aspect() != "auto" for ax in figure.axes):
        return figure.get_tightbbox(renderer).padded(0.1)
    # The layout has filled the figure, but it lets titles and axis labels be too long.
    texts = (text for ax in figure.axes for text in (ax.title, ax.xaxis.label, ax.yaxis.label))
    parts = [*figure.texts, *figure.legends, *(text for text in texts if text.get_text())]
    box = Bbox.union([figure.bbox, *(part.get_window_extent(renderer) for part in parts)])
    return box.transformed(figure.dpi_scale_trans.inverted()).padded(0.06)


def _use_small_font(figure: Figure) -> None:
    """Set plain text in a copy of the font that has only the usual characters, if they suffice.

    A PDF embeds the characters that it uses, and picking them from the whole font is slow.
    """
    texts = figure.findobj(Text)
    if set("".join(text.get_text() for text in texts)) <= _USUAL_CHARACTERS:
        for font in (text.get_fontproperties() for text in texts):
            if font.get_weight() == font.get_style() == "normal":
                font.set_file(_small_font().name)


@cache
def _small_font() -> IO[bytes]:
    """Return a temporary file, which lasts as long as the process."""
    from fontTools import subset

    options = subset.Options(legacy_kern=True, glyph_names=True, notdef_outline=True)
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM"]
    subsetter, file = subset.Subsetter(options), NamedTemporaryFile(suffix=".ttf")  # noqa: SIM115
    subsetter.populate(text="".join(_USUAL_CHARACTERS))
    with subset.load_font(str(font_manager.findfont(_FONT)), options) as font:
        subsetter.subset(font)
        font.save(file.name)
    atexit.register(file.close)
    return file


def _fallback_fonts(text: str) -> list[str]:
    """Return installed font families for the characters that the main font lacks."""
    missing = {char for char in text if char.isprintable()}
    missing -= _characters(font_manager.findfont(_FONT))
    families = []
    for font in sorted(_regular_fonts(), key=lambda font: ("Sans" not in font.name, font.name)):
        if missing and (found := missing & _characters(font.fname)):
            families.append(font.name)
            missing -= found
    if missing:
        warnings.warn(
            f"No installed font can draw {''.join(sorted(missing))!r}, so the figures show boxes "
            "there. Install a font for that script, such as one of the Noto family.",
            BagsimWarning,
            stacklevel=4,
        )
    return families


def _regular_fonts() -> Iterator[font_manager.FontEntry]:
    for font in font_manager.fontManager.ttflist:
        only_boxes = "Last" in font.name  # "Last Resort" claims every character
        if font.style == "normal" and font.weight == 400 and not only_boxes:
            yield font


def _characters(path: str) -> set[str]:
    with suppress(OSError, RuntimeError):  # a font that FreeType cannot open
        return set(map(chr, FT2Font(path).get_charmap()))
    return set()
