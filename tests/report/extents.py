"""Checks on where a drawn figure's texts lie."""

from itertools import combinations

from matplotlib.backends.backend_agg import FigureCanvasAgg


def shown_texts(figure):
    texts = [*figure.texts]
    for ax in figure.axes:
        texts += [ax.title, *ax.texts]
        for axis in (ax.xaxis, ax.yaxis) * ax.axison:
            low, high = sorted(axis.get_view_interval())
            ticks = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True)
            texts += [axis.label, *(label for at, label in ticks if low <= at <= high)]
    return [text for text in texts if text.get_text()]


def legends(figure):
    return [*figure.legends, *filter(None, (ax.get_legend() for ax in figure.axes))]


def assert_legible(figure, smallest=7, skip=lambda text: False):
    """No text or legend is cut off or overlaps another, and no legend lies on any axes."""
    FigureCanvasAgg(figure).draw()
    texts = [text for text in shown_texts(figure) if not skip(text)]
    boxes = {part: part.get_window_extent() for part in (*texts, *legends(figure))}
    for part, box in boxes.items():
        assert all(figure.bbox.padded(0.5).contains(*corner) for corner in box.corners()), part
    for one, other in combinations(boxes, 2):
        assert not boxes[one].padded(-0.5).overlaps(boxes[other]), (one, other)
    for legend in legends(figure):
        assert not any(boxes[legend].overlaps(ax.bbox) for ax in figure.axes)
        texts += legend.get_texts()
    assert min(text.get_size() for text in texts) >= smallest


def legend_labels(figure):
    return [text.get_text().replace("\n", " ") for one in legends(figure) for text in one.texts]
