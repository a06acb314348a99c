from itertools import product

from hypothesis import given
from hypothesis import strategies as st

from bagsim.study.tiling.tiles import Cut, cut_alike, in_order, split_evenly, uncut_box


def test_segments_end_at_each_b_and_are_even():
    assert split_evenly([range(2), range(2, 9)], 3) == (
        range(2),
        range(2, 4),
        range(4, 6),
        range(6, 9),
    )


@given(cut=st.builds(Cut, *[st.integers(1, 6)] * 5))
def test_tiles_hold_every_run_exactly_once(small, cut):
    experiment = small("kind=calibration", "calibration.bagged_samples=4")
    box = cut_alike(experiment, cut)[-1]
    runs = [
        (model, sample, replica, alpha)
        for tile in box.tiles()
        for model, sample, segment, alpha in product(*tile.ranges)
        for replica in box.segments[segment]
    ]
    assert sorted(runs) == list(product(range(3), range(4), range(5), range(2)))


def test_every_setting_gets_its_first_models_first(small):
    experiment = small("model.length=40,60")
    boxes = [
        uncut_box(experiment, "base", s.index, s).with_cut(Cut(s.index + 1, alphas=2))
        for s in experiment.settings
    ]
    order = [(tile.box.setting.index, tile.models[0]) for tile in in_order(boxes)]
    assert order == [(0, 0), (1, 0), (0, 1), (0, 2), (1, 2)]
