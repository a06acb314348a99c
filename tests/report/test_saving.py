import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import bagsim
from bagsim.report.style import save


@pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")
def test_a_colour_bars_label_stands_clear_of_its_numbers(tmp_path):
    series = bagsim.random_model(variables=10, max_lag=2, autocorrelation=0.3).simulate(300)
    figure = bagsim.plot(bagsim.discover(series, tau_max=2, replicas=2), "frequencies")
    save(figure, tmp_path / "figure")
    FigureCanvasAgg(figure).draw()
    axis = figure.axes[-1].yaxis
    numbers = max(text.get_window_extent().x1 for text in axis.get_ticklabels())
    assert 0 < axis.label.get_window_extent().x0 - numbers < 20
