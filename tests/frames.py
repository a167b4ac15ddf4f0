"""Small frames for tests."""

import numpy as np
import pandas as pd

from shrunken_spark import Newsvendor, ShrunkenSAA


def frame_of(series, dated=False, **columns):
    """Return one row per observation. Each of `columns` has one value per series."""
    rows = []
    for store, values in enumerate(series):
        attributes = {name: by_store[store] for name, by_store in columns.items()}
        for day, value in enumerate(values):
            rows.append({"store": store, "sales": float(value), "day": day, **attributes})
    frame = pd.DataFrame(rows)
    return frame if dated else frame.drop(columns="day")


def panel(stores=40, days=24, seed=0, whole=True):
    """Store-day sales with stores of different sizes, in three regions."""
    random = np.random.default_rng(seed)
    size = random.lognormal(3, 0.8, stores)
    sales = random.gamma(6, size[:, None] / 6, (stores, days))
    return pd.DataFrame(
        {
            "store": np.repeat([f"s{k:03d}" for k in range(stores)], days),
            "region": np.repeat([f"r{k % 3}" for k in range(stores)], days),
            "date": np.tile(pd.date_range("2024-01-01", periods=days), stores),
            "sales": (np.round(sales) if whole else sales).ravel(),
        }
    )


def as_pandas(frame, keys=("store",)):
    frame = frame if isinstance(frame, pd.DataFrame) else frame.toPandas()
    return frame.sort_values(list(keys)).reset_index(drop=True)


def estimator(problem=None, **settings):
    """The usual estimator for `panel`; newsvendor settings may be given beside the others."""
    problem_names = [field.name for field in Newsvendor.declared()]
    problem_settings = {name: settings.pop(name) for name in problem_names if name in settings}
    if not {"underage", "overage"} <= set(problem_settings):
        problem_settings.setdefault("service_level", 0.9)
    usual = {"keys": ["store"], "value": "sales", "date": "date"}
    return ShrunkenSAA(problem or Newsvendor(**problem_settings), **{**usual, **settings})


def orders(frame, problem=None, **settings):
    return estimator(problem, **settings).fit(frame).decide(frame)


def flags(folder, frame=None, **changes):
    """Write a panel into the folder, and return the flags of a local, untracked run on it."""
    (panel() if frame is None else frame).to_parquet(folder / "sales.parquet")
    usual = {
        "input": folder / "sales.parquet",
        "output": folder / "orders.csv",
        **dict(keys="store", value="sales", date="date", service_level=0.9, window=10),
        **dict(engine="local", tracking=False),
    }
    settings = {**usual, **changes}.items()
    return [f"--{name.replace('_', '-')}={value}" for name, value in settings if value is not None]


def shop(days=30, items=30, seed=0, start="2024-01-01", freq="D"):
    """Poisson sales of items that sell 5, 7, 9 and so on a period."""
    sales = np.random.default_rng(seed).poisson(5 + 2 * np.arange(items)[:, None], (items, days))
    return pd.DataFrame(
        {
            "store": np.repeat([f"s{k:02d}" for k in range(items)], days),
            "date": np.tile(pd.date_range(start, periods=days, freq=freq), items),
            "sales": sales.ravel().astype(float),
        }
    )


def by_store(frame, **settings):
    return orders(frame, **settings).set_index("store")


def warnings_of(frame, **settings):
    return {warning.kind: warning for warning in estimator(**settings).fit(frame).warnings}


def promoted(stores=40, days=140, whole=True):
    """A history and the week after it, with weekdays and promotions. `mean` is the true one."""
    random = np.random.default_rng(1)
    frame = shop(days + 7, stores)
    number = frame["store"].str[1:].astype(int)
    is_promoted = random.random(len(frame)) < 0.2
    frame = frame.assign(region=number % 3, promo=is_promoted.astype(int))
    weekday = np.array([0.7, 0.8, 0.9, 1, 1.2, 1.8, 0.6])[frame["date"].dt.weekday]
    frame["mean"] = (30 + 3 * number) * weekday * (1 + 0.6 * frame["promo"])
    frame["sales"] = random.poisson(frame["mean"]).astype(float)
    if not whole:
        frame["sales"] += random.random(len(frame))
    is_past = frame["date"] < frame["date"].max() - pd.Timedelta(days=6)
    return frame[is_past].reset_index(drop=True), frame[~is_past].reset_index(drop=True)


def without_what_format_2_lacks(forecaster):
    """Take the parts that format 3 added out of a stored forecaster."""
    forecaster.update(seasons=None, ranges=None, network=None)
    for weights in (forecaster["mean"], forecaster["width"]):
        for name in [name for name in weights if name.startswith("season_")]:
            del weights[name]
