"""The public interface, which is kept for ever. Add to these lists; never remove or change."""

import inspect

import shrunken_spark as package
from shrunken_spark.cli.parser import parse
from shrunken_spark.commands.setting_groups import JOB, names_in
from shrunken_spark.model.model import Model
from tests.frames import estimator, panel

SIGNATURES = {
    "ShrunkenSAA": "problem * keys value date=None window=None period=None fill_zeros=False "
    "by_weekday=False cover=1 exclude=None negative='keep' detrend=False bounds=None pool_by=None "
    "week_start='monday' partial_period='drop' stray_dates='error' forecast='none' ahead=1 "
    "covariates=None own_forecast=None sold_out=None holidays=None "
    "lead_time=0 review=1 backorders=False "
    "time_unit='period' min_order=None order_cost=0 like=None discontinued=None "
    "unit_cost=None supplier=None supplier_minimum=None shelf_life=None waste_cost=None "
    "sold_first='oldest' "
    "anchor='auto' scale='auto' bins=None alphas=None cv='auto' min_pool_size=10 seed=0",
    "Newsvendor": "service_level=None underage=None overage=None integer='auto' pack_size=None "
    "minimum=0.0 maximum=None",
    "SquaredError": "",
    "FiniteChoice": "choices cost",
    "Distribution": "values weights=None name='own'",
    "Mixture": "components weights=None name='mixture'",
    "backtest": "estimator data * window=None horizon=None origins=20 current=None policies=None "
    "min_observations=1 items=None stock=None budget=None",
    "load_model": "path problem=None",
    "make_report": "result data=None * future=None stock=None previous=None items=None "
    "open_orders=None as_of=None budget=None",
    "log_run": "result report=None * experiment=None run_name=None",
    "read_sales": "path * keys value date=None covariates=() numbers=() labels=() flags=() "
    "spark=None options",
    "read_stock": "path * keys numbers=() spark=None options",
    "demo_tables": "stores=200 days=450 seed=0",
    "demo_sales": "stores=500 days=120 seed=0",
}
MODEL_METHODS = {
    "decide": "self data future=None * items=None",
    "order": "self history stock future=None * items=None open_orders=None as_of=None budget=None",
    "explain": "self data key future=None * items=None",
}
KEYS = """forecast ahead covariates own_forecast sold_out lead_time review backorders future stock
week_start partial_period stray_dates strict holidays
items open_orders as_of time_unit min_order order_cost like discontinued allow due_date_format
unit_cost budget supplier supplier_minimum shelf_life waste_cost sold_first
input input_format delimiter encoding decimal date_format time_zone sheet header_row wide
wide_columns filter max_unreadable rejects output output_format keys value date window period
fill_zeros by_weekday cover exclude negative detrend bounds pool_by anchor scale bins alphas cv
min_pool_size seed service_level underage overage integer pack_size minimum maximum problem choices
problem_arguments windows horizon origins current policies min_observations model report
with_backtest engine master tracking experiment run_name keep_history scratch"""
FLAGS = {
    "run": f"{KEYS} config",
    "order": f"{KEYS} config",
    "backtest": "config input output keys window windows horizon origins current policies report",
    "decide": "future config model input output filter problem problem_arguments engine "
    "master tracking",
    "demo": "folder stores seed engine master tracking",
    "reproduce": "experiments data quick seed output tracking",
}


def spelled(function):
    words = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        words.append(
            name if parameter.default is parameter.empty else f"{name}={parameter.default!r}"
        )
    return " ".join(words)


def test_the_exported_names_and_their_signatures():
    assert set(package.__all__) == {*SIGNATURES, "InputError", "Problem"}
    assert {name: spelled(getattr(package, name)) for name in SIGNATURES} == SIGNATURES
    assert spelled(package.ShrunkenSAA.fit) == "self data * items=None"
    assert {name: spelled(getattr(Model, name)) for name in MODEL_METHODS} == MODEL_METHODS
    assert spelled(package.Problem.solve) == "self observations weights parameters"
    assert spelled(package.Problem.cost) == "self decision observations parameters"
    assert issubclass(package.InputError, ValueError)


def test_the_configuration_keys_and_flags():
    assert set(names_in(JOB)) == set(KEYS.split())
    for command, names in FLAGS.items():
        given = [f"--{name.replace('_', '-')}=1" for name in names.split()]
        assert parse([command, *given]) == (command, dict.fromkeys(names.split(), "1"))


def test_the_members_and_columns_of_results():
    frame = panel()
    result = package.backtest(estimator(pool_by="region"), frame, origins=1)
    model, measures = result.model, "service_level fill_rate mean_leftover observations"
    members = [
        (
            model,
            "alpha anchor scale cv_cost saa_cv_cost cv_saving saa_in_sample_cost "
            "settings save warnings",
        ),
        (model.facts, "series observations first_period last_period digest counts slope"),
        (result, "headline origins unscored warnings"),
        (
            model.explain(frame, "s000"),
            "key observations anchor blend alpha anchor_weight decision saa_decision note plot",
        ),
    ]
    assert [
        name for owner, names in members for name in names.split() if not hasattr(owner, name)
    ] == []
    decisions = "decision saa_decision n_obs anchor_weight note"
    curve = "scale anchor alpha cv_cost saa_suboptimality instability scale_variant"
    for table, columns in [
        (
            model.decide(frame),
            f"store {decisions} expected_cost stockout_probability period_start period_end",
        ),
        (model.curve, curve),
        (model.chosen_curve, curve),
        (model.anchor_distribution, "value probability"),
        (model.pools, "series own_choice scale anchor alpha cv_saving"),
        (result.summary, f"window policy cost saving saving_se {measures}"),
        (result.by_pool, f"window pool policy cost saving saving_se {measures}"),
        (result.by_origin, f"window origin policy cost saving {measures} scale anchor alpha"),
    ]:
        assert table.columns.tolist() == columns.split()
