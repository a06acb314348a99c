import pytest

from bagsim.errors import InputError
from bagsim.study.experiment import Experiment
from bagsim.study.loading import load_experiment, parse_value
from bagsim.study.shipped import shipped

FILE = """# α is swept
models = 7

[model]
variables = [3, 5]
length = [100, 200]

[discovery]
tau_max = 2
alpha = [0.1, 0.01]
"""


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1253"])
def test_a_file_gives_its_grid_and_the_defaults_however_it_was_saved(tmp_path, encoding, newline):
    path = tmp_path / "sweep.toml"
    path.write_text(FILE, encoding=encoding, newline=newline)
    experiment = load_experiment(path)
    grid = [(s.graph_shape[0], s.source.length) for s in experiment.settings]
    assert grid == [(3, 100), (3, 200), (5, 100), (5, 200)]
    assert (experiment.kind.name, experiment.seed, experiment.models) == ("benchmark", 0, 7)
    assert (experiment.alphas, experiment.aggregations) == ((0.01, 0.1), ("majority",))
    assert (experiment.settings[0].method.name, experiment.replicas) == ("pcmciplus", (100,))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("quickstrat", "Did you mean 'quickstart'"),
        ("absent.toml", "Cannot read absent.toml: No such file"),
        ("broken.toml", r"broken.toml is not valid TOML.*line 2.* in 'seed =\\xa00'"),
        ("marked.toml", "Line 2 of marked.toml is not utf-8"),
    ],
)
def test_a_source_that_cannot_be_read_is_named(tmp_path, monkeypatch, source, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "broken.toml").write_text("models = 1\nseed =\xa00\n", encoding="utf-8")
    (tmp_path / "marked.toml").write_bytes(b"\xef\xbb\xbfmodels = 1\n# by Zo\xeb\n")
    with pytest.raises(InputError, match=message):
        load_experiment(source)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("500", 500),
        ("1e-3", 0.001),
        ("pc", "pc"),
        ("3, 5", [3, 5]),
        ("[pc,lpcmci]", ["pc", "lpcmci"]),
        ("my.module:method", "my.module:method"),
    ],
)
def test_set_takes_toml_values_and_bare_words(text, value):
    assert parse_value(text) == value


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("model.lenght=9", "Unknown key 'model.lenght'. Did you mean 'model.length'?"),
        ("length=500", "It belongs in [model], as model.length."),
        ("bagging.seed=1", "It belongs above the first table."),
        ("discovery.alpha=0", "discovery.alpha = 0 will not do: it should be greater than 0."),
        ("discovery.alpha=0.1,1.0", "discovery.alpha = 1.0 will not do: it should be less than 1."),
        ("discovery.alpha=nan", "should be a finite number"),
        ("discovery.alpha=[]", "discovery.alpha is an empty list"),
        ("model.length=[]", "model.length is an empty list"),
        ("model.length=11", "too short for discovery.tau_max = 1. Raise length to at least 12"),
        ("model.cross_links=7", "more links than the 6 ordered pairs"),
        ("model.observed=0.3", "leaves one of 3 variables"),
        ("model.variables=3,3", "model.variables lists 3 twice"),
        ('models="5"', "a valid integer, without quotes"),
        ("models=true", "models = True will not do"),
        ("bagging.aggregation=majorty", "Did you mean 'majority'?"),
        ("calibration.bagged_samples=1", 'needs kind = "calibration"'),
        ("models.many=1", "models is not a table"),
        ("models", "--set takes KEY=VALUE"),
    ],
)
def test_a_bad_key_or_value_is_named_with_its_remedy(small, override, message):
    with pytest.raises(InputError) as refusal:
        small(override)
    assert message in str(refusal.value)


def test_a_calibration_bags_no_more_samples_than_it_draws(small):
    with pytest.raises(InputError, match="bagged_samples = 100 is more than reference_samples = 5"):
        small("kind=calibration", "calibration.reference_samples=5")


@pytest.mark.parametrize("name", shipped())
def test_a_shipped_experiment_survives_being_written_out(name):
    experiment = load_experiment(name)
    assert Experiment.of(experiment.tables()) == experiment


def test_scale_shrinks_models_samples_and_replicas_and_nothing_else(small):
    full = small("kind=calibration", "models=100", "bagging.replicas=2,25,30,200")
    scaled = load_experiment(full.tables(), scale=0.07)
    assert (scaled.models, scaled.replicas) == (7, (2, 3, 14))
    assert (scaled.reference_samples, scaled.bagged_samples) == (7, 7)
    assert (scaled.tables()["model"], scaled.alphas) == (full.tables()["model"], full.alphas)


@pytest.mark.parametrize("scale", [0, -1, 2, float("nan")])
def test_a_scale_outside_the_unit_interval_is_refused(scale):
    with pytest.raises(InputError, match="above 0 and at most 1"):
        load_experiment("quickstart", scale=scale)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (f"length = {[*range(100, 100_100), 100]}", "model.length lists 100 twice"),
        (f"length = {[*range(100, 1100)]}\nmax_lag = {[*range(1000)]}", "1,000,000 settings"),
        (f"length = {'[' * 2000}{']' * 2000}", "nested too deeply"),
    ],
    ids=["long", "huge", "nested"],
)
def test_a_file_past_a_limit_is_refused_before_any_work(tmp_path, text, named):
    (file := tmp_path / "e.toml").write_text(f"models = 2\n[model]\nvariables = 3\n{text}")
    with pytest.raises(InputError, match=named):
        load_experiment(file)
