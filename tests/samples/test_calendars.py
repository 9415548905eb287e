"""One calendar gives one answer, however it is spelt. pandas' own date ranges say what its steps are."""

import datetime
import functools

import numpy as np
import pandas as pd
import pytest
from helpers import refuses, warns
from numpy.testing import assert_allclose, assert_array_equal
from pandas.tseries.holiday import USFederalHolidayCalendar

import aggreg

COUNT = 66


def dates(freq, start="2019-10-01", **keywords):
    return pd.date_range(start, periods=COUNT, freq=freq, **keywords)


def periods(freq, start="2019-10-01"):
    return pd.period_range(start, periods=COUNT, freq=freq)


def codes(times, form):
    return times.strftime(form).astype(np.int64)


def sessions(*hours):
    return pd.DatetimeIndex([f"{day:%Y-%m-%d} {hour}" for day in dates("B", "2024-03-05") for hour in hours])[:COUNT]


@functools.cache
def without_holidays():
    return dates(pd.offsets.CustomBusinessDay(holidays=USFederalHolidayCalendar().holidays("2019", "2021")))


CALENDARS = {
    "even numbers": lambda: pd.Index(100 + 5 * np.arange(COUNT)),
    "a counter that looks like months": lambda: pd.Index(200001 + np.arange(COUNT)),
    "fractions of years": lambda: pd.Index((2000 + np.arange(COUNT) / 12).round(2)),
    "days": lambda: dates("D"),
    "days in nanoseconds": lambda: dates("D").as_unit("ns"),
    "days in a zone": lambda: dates("D", tz="America/New_York"),
    "local days in UTC": lambda: dates("D", tz="Europe/London").tz_convert("UTC"),
    "UTC days in a zone": lambda: dates("D", tz="UTC").tz_convert("Europe/Berlin"),
    "days as zoned text": lambda: dates("D", tz="Europe/Berlin").astype(str),
    "days at a fixed offset": lambda: dates("D", tz="+05:30"),
    "days as periods": lambda: periods("D"),
    "days as 20241231": lambda: codes(dates("D", "2019-12-01"), "%Y%m%d"),
    "days as '20241231'": lambda: dates("D").strftime("%Y%m%d"),
    "days as 31.12.2024": lambda: dates("D").strftime("%d.%m.%Y"),
    "days as durations": lambda: pd.to_timedelta(np.arange(COUNT), "D"),
    "days as durations in text": lambda: pd.to_timedelta(np.arange(COUNT), "D").astype(str),
    "business days": lambda: dates("B"),
    "business days as 20241231": lambda: codes(dates("B"), "%Y%m%d"),
    "business days in a spreadsheet": lambda: (dates("B") - pd.Timestamp("1899-12-30")).days,
    "months in a spreadsheet": lambda: (dates("MS") - pd.Timestamp("1899-12-30")).days,
    "a counter that looks like days": lambda: pd.Index(30_000 + 30 * np.arange(COUNT)),
    "business days as periods": lambda: dates("B").to_period("D"),
    "business days as durations": lambda: dates("B") - pd.Timestamp("2019-09-01"),
    "closing times in UTC": lambda: dates("B", "2019-10-01 16:00", tz="America/New_York").tz_convert("UTC"),
    "business days with holidays": without_holidays,
    "Sunday to Thursday": lambda: dates(pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu")),
    "six days a week": lambda: dates(pd.offsets.CustomBusinessDay(weekmask="Mon Tue Wed Thu Fri Sat")),
    "three days a week": lambda: dates(pd.offsets.CustomBusinessDay(weekmask="Mon Wed Fri")),
    "hours": lambda: dates("h"),
    "hours in spring": lambda: dates("h", "2024-03-30", tz="Europe/Berlin"),
    "hours in autumn": lambda: dates("h", "2024-10-26", tz="Europe/Berlin"),
    "hours in autumn as text": lambda: dates("h", "2024-10-26", tz="Europe/Berlin").astype(str),
    "hours as periods": lambda: periods("h"),
    "hours as 2024123123": lambda: codes(dates("h", "2019-12-30"), "%Y%m%d%H"),
    "quarter hours": lambda: dates("15min", "2024-10-26 20:00", tz="Europe/Berlin"),
    "six hours by the wall clock": lambda: dates("6h", "2024-03-25").tz_localize("Europe/Berlin"),
    "trading hours": lambda: dates("bh", "2024-03-06 09:00"),
    "trading hours in a zone": lambda: dates("bh", "2024-03-06 09:00").tz_localize("America/New_York"),
    "trading hours as periods": lambda: dates("bh", "2024-03-06 09:00").to_period("h"),
    "trading with a lunch break": lambda: sessions("09:30", "10:30", "11:30", "13:00", "14:00"),
    "weeks": lambda: dates("W-SAT"),
    "weeks in a zone": lambda: dates("W-SAT", tz="America/Chicago"),
    "weeks as periods": lambda: periods("W-SAT"),
    "weeks as pandas writes them": lambda: periods("W-SAT").astype(str),
    "weeks as 2024-W52": lambda: dates("W-MON", "2020-03-01").strftime("%G-W%V"),
    "weeks as 202452": lambda: codes(dates("W-MON", "2020-03-01"), "%G%V"),
    "weeks from 00": lambda: codes(dates("W-SAT", "2020-03-01"), "%Y%U"),
    "a 53rd week that ISO lacks": lambda: pd.Index([*range(201420, 201454), *range(201501, 201533)]),
    "four weeks": lambda: dates("4W"),
    "thirteen periods a year": lambda: pd.Index([201901 + k // 13 * 100 + k % 13 for k in range(COUNT)]),
    "half months": lambda: dates("SMS"),
    "half-month ends": lambda: dates("SME"),
    "month starts": lambda: dates("MS"),
    "month ends": lambda: dates("ME"),
    "month ends in a zone": lambda: dates("ME", tz="Europe/Berlin"),
    "the 30th": lambda: pd.DatetimeIndex([pd.Timestamp("2019-10-30") + pd.DateOffset(months=k) for k in range(COUNT)]),
    "business month ends": lambda: dates("BME"),
    "third Fridays": lambda: dates("WOM-3FRI"),
    "months as periods": lambda: periods("M"),
    "months as 202412": lambda: codes(dates("MS"), "%Y%m"),
    "months as 20241231": lambda: codes(dates("ME"), "%Y%m%d"),
    "months as 2024.12": lambda: codes(dates("MS"), "%Y%m") / 100,
    "months as Dec 2024": lambda: dates("MS").strftime("%b %Y"),
    "a retailer's months": lambda: pd.Timestamp("2019-02-02") + pd.to_timedelta(np.cumsum([28, 35, 28] * 22), "D"),
    "quarter ends": lambda: dates("QE"),
    "quarters as 2024Q4": lambda: periods("Q").astype(str),
    "quarters as 20244": lambda: codes(periods("Q"), "%Y%q"),
    "quarters as 202404": lambda: codes(periods("Q"), "%Y0%q"),
    "quarters as 202412": lambda: codes(dates("QE"), "%Y%m"),
    "fiscal quarters": lambda: periods("Q-MAR"),
    "quarters of 13 or 14 weeks": lambda: dates(pd.offsets.FY5253Quarter(weekday=5, startingMonth=1)),
    "years": lambda: pd.Index(1950 + np.arange(COUNT)),
    "fiscal year ends": lambda: dates("YE-JUN"),
    "years as periods": lambda: periods("Y"),
}


def forecasts(seed=0, horizons=(1, 2, 3), pause=()):
    """`t` counts steps. No forecast is made at the steps in `pause`."""
    rng = np.random.default_rng(seed)
    made = [step for step in range(COUNT - max(horizons)) if step not in pause]
    rows = pd.MultiIndex.from_product([range(2), made, horizons], names=["s", "o", "h"]).to_frame(index=False)
    rows["t"] = rows["o"] + rows["h"]
    rows["y"] = (50 + rng.normal(size=(2, COUNT)).cumsum(axis=1))[rows["s"], rows["t"]]
    for name in "ab":
        rows[name] = rows["y"] + 2 + np.sqrt(rows["h"]) * rng.normal(size=len(rows))
    return rows.sample(frac=1, random_state=seed)


def spelt(rows, calendar):
    return rows.assign(t=calendar[rows["t"]], o=calendar[rows["o"]])


def model(rows, **labels):
    return aggreg.aggregate("y ~ a + b", rows, time="t", series="s", **labels)


def horizons_of(model):
    labels = model._design.sample.labels
    return labels.calendar.horizons_of(labels, labels.calendar.known(labels.time, labels.origin))


@functools.cache
def counted(**labels):
    return model(forecasts(), **labels).backtest("auto").predictions


@pytest.mark.parametrize("name", CALENDARS)
def test_every_spelling_gives_the_same_horizons_and_predictions(name):
    rows = spelt(forecasts(), CALENDARS[name]())
    assert_array_equal(horizons_of(model(rows, origin="o")), rows["h"])
    assert (horizons_of(model(rows[rows["h"] == 1])) == 1).all()
    for labels in ({"origin": "o"}, {"horizon": "h"}):
        assert_allclose(model(rows, **labels).backtest("auto").predictions, counted(origin="o"), rtol=1e-9)


@pytest.mark.parametrize("name", [name for name in CALENDARS if "holidays" not in name and "53rd" not in name][::3])
def test_a_saved_fit_counts_the_steps_to_new_rows(name, tmp_path):
    plain, calendar = forecasts(horizons=(1, 2, 3, 9)), CALENDARS[name]()
    rows, new = spelt(plain, calendar), plain["o"] == COUNT - 10
    model(rows[plain["t"] <= COUNT - 10], origin="o").fit("online").save(tmp_path / "fit.json")
    loaded = aggreg.load(tmp_path / "fit.json")
    expected = loaded.get_prediction(rows.loc[new, ["s", "a", "b"]], horizon=plain["h"][new]).summary_frame()
    assert (expected["obs_ci_upper"] - expected["mean"]).round(6).nunique() >= 4
    for coming in (rows[new], rows[new].drop(columns="o")):
        assert_allclose(loaded.get_prediction(coming).summary_frame(), expected)


@pytest.mark.parametrize("name", ["days", "business days", "trading hours", "weeks", "weeks as 202452", "month ends"])
def test_a_pause_in_the_forecasts_is_still_made_of_steps(name):
    plain = forecasts(horizons=(1, 2, 4), pause=range(20, 40))
    rows = spelt(plain, CALENDARS[name]())
    assert_array_equal(horizons_of(model(rows, origin="o")), rows["h"])


@pytest.mark.parametrize("name", ["month starts", "month ends", "months as 202412", "half months", "business days"])
def test_long_horizons_do_not_drift(name):
    rows = spelt(forecasts(horizons=(36,)), CALENDARS[name]())
    assert (horizons_of(model(rows, origin="o")) == 36).all()


@pytest.mark.parametrize("second", [dates("W-THU"), dates("W-TUE")])
def test_series_may_be_dated_on_different_weekdays(second):
    plain = forecasts()
    rows = pd.concat([spelt(plain[plain["s"] == 0], dates("W-MON")), spelt(plain[plain["s"] == 1], second)])
    assert_array_equal(horizons_of(model(rows, origin="o")), rows["h"])
    assert_allclose(*(model(rows, **k).backtest("ols").predictions for k in ({"origin": "o"}, {"horizon": "h"})))


def test_each_group_has_its_own_calendar():
    plain = forecasts()
    rows = pd.concat([spelt(plain[plain["s"] == 0], dates("B")), spelt(plain[plain["s"] == 1], dates("QE"))])
    found, expected = (
        aggreg.aggregate_by("y ~ a + b", table, "s", time="t", horizon="h").backtest("auto").predictions.sort_index()
        for table in (rows, plain)
    )
    assert_allclose(found, expected)


@pytest.mark.parametrize("every", [5, 7])
def test_days_between_the_windows_of_a_backtest_are_not_taken_for_closed(every):
    plain = forecasts()
    rows = spelt(plain[plain["o"] % every == 0], dates("D"))
    new = pd.DataFrame({"s": 0, "t": rows["t"].max() + pd.to_timedelta(range(1, 8), "D"), "a": 50.0, "b": 50.0})
    fit = model(rows, origin="o").fit("auto")
    assert_allclose(fit.predict(new), fit.predict(new, horizon=range(1, 8)))


def irregular():
    return pd.Timestamp("2020") + pd.to_timedelta(np.random.default_rng(0).integers(1, 30, COUNT).cumsum(), "D")


def test_times_with_no_calendar_warn_and_horizon_counts_them():
    rows = spelt(forecasts(), irregular())
    with warns("no one calendar.*horizon="):
        model(rows, origin="o")
    given = model(rows, horizon="h")
    assert_allclose(given.backtest("auto").predictions, counted(origin="o"))
    assert (horizons_of(model(rows[rows["h"] == 1])) == 1).all()
    with warns("Pass horizon="):
        given.fit("online").predict({"s": 0, "t": "2030-01-01", "a": 1.0, "b": 1.0})


def test_a_quarterly_series_among_monthly_ones_counts_its_own_steps():
    plain = forecasts()
    rows = pd.concat([spelt(plain[plain["s"] == 0], dates("MS")), spelt(plain[plain["s"] == 1], dates("QS"))])
    with warns("no one calendar"):
        expected = model(rows, origin="o").backtest("ols", start="2021").predictions
    assert_allclose(model(rows, horizon="h").backtest("ols", start="2021").predictions, expected)


def test_a_series_that_turns_from_daily_to_weekly_counts_its_own_steps():
    rows = spelt(forecasts(), dates("D")[:40].append(dates("7D", "2019-11-16")))
    assert_allclose(model(rows, horizon="h").backtest("auto").predictions, counted(origin="o"))


@pytest.mark.parametrize("name", ["days", "business days with holidays", "weeks as 202452", "half months", "years"])
@pytest.mark.parametrize("share", [0.1, 0.4])
def test_times_that_are_missing_at_random_are_still_steps(name, share):
    plain = forecasts()
    for seed in range(5):
        kept = np.random.default_rng(seed).random(COUNT) > share
        kept[-3:] = True  # no forecast is made on these, so nothing would tell them from holidays
        rows = spelt(plain[kept[plain["t"]]], CALENDARS[name]())
        assert_array_equal(horizons_of(model(rows, origin="o")), rows["h"])


def ends(calendar):
    """The moment from which each outcome is known."""
    return (calendar + 1).start_time if isinstance(calendar, pd.PeriodIndex) else calendar


@pytest.mark.parametrize("seed", range(12))
def test_no_outcome_that_was_unknown_at_the_origin_moves_a_prediction(seed):
    rng = np.random.default_rng(seed)
    calendar = [periods("Q"), periods("W"), periods("M"), periods("Q-MAR"), dates("B"), dates("ME")][seed % 6]
    plain = forecasts(seed, pause=rng.choice(COUNT, 5))
    known_from, following = ends(calendar)[plain["o"]], ends(calendar)[plain["o"] + 1]
    made = (known_from + (following - known_from) * rng.uniform(0.01, 0.99, len(plain))).floor("s")
    rows = spelt(plain, calendar).assign(o=made)
    if seed in (6, 7, 8):
        rows["t"] = rows["t"].astype(str)
    labels = {"horizon": "h"} if seed > 8 else {"origin": "o"}
    assert_array_equal(horizons_of(model(rows, **labels)), rows["h"])
    method, cut = ["auto", "ols", "online"][seed % 3], int(rng.integers(25, 55))
    changed = rows.assign(y=rows["y"] + 5 * (plain["t"] > cut))
    before, after = (model(table, **labels).backtest(method).intervals(0.2) for table in (rows, changed))
    blind = plain.loc[before.index, "o"] <= cut
    assert_allclose(after[blind], before[blind], rtol=1e-9)
    next_ones = plain.loc[before.index, "o"] == cut + 1
    assert (after != before)[next_ones].any(axis=1).all()


def test_a_period_is_known_from_its_last_day():
    plain = forecasts()
    for calendar in (periods("Q"), periods("D")):
        rows = spelt(plain, calendar)
        for origin in (rows["o"].dt.end_time, rows["o"].dt.end_time.dt.normalize(), rows["o"].dt.asfreq("h")):
            assert_array_equal(horizons_of(model(rows, origin=origin)), rows["h"])
    rows = spelt(plain, periods("Q"))
    assert_array_equal(horizons_of(model(rows, origin=rows["o"].dt.start_time)), rows["h"] + 1)


@pytest.mark.parametrize(
    ("calendar", "start"),
    [
        (dates("h", "2024-06-01", tz="+05:30"), "2024-06-02 06:00"),
        (dates("h", "2024-06-01", tz="Asia/Kolkata"), "2024-06-02 06:00"),
        (dates("h", "2024-06-01", tz="-03:00").astype(str), datetime.datetime(2024, 6, 2, 6)),
        (dates("h", "2024-10-26", tz="Europe/Berlin").astype(str), "2024-10-27 05:00"),
        (periods("Q-MAR", "2010Q1"), "2017Q3"),
        (periods("Y-JUN", "1990"), "2020"),
        (periods("Y", "1990"), 2020),
        (periods("W-SAT"), str(periods("W-SAT")[30])),
        (periods("M"), "2022-04-17"),
        (dates("D"), "20191031"),
        (pd.to_timedelta(np.arange(COUNT), "D"), "30 days"),
    ],
    ids=lambda value: str(getattr(value, "dtype", value)),
)
def test_start_is_read_in_the_zone_and_frequency_of_the_times(calendar, start):
    plain = forecasts(horizons=(1,))
    predicted = model(spelt(plain, calendar)).backtest("mean", start=start).predictions.index
    assert plain.loc[predicted, "t"].min() == 30


def test_origins_in_text_are_read_in_the_zone_and_frequency_of_the_times():
    for calendar, form in ((periods("Q-MAR"), "%FQ%q"), (dates("h", tz="+05:30"), "%Y-%m-%d %H:%M")):
        rows = spelt(forecasts(), calendar)
        assert_array_equal(horizons_of(model(rows, origin=rows["o"].dt.strftime(form))), rows["h"])


@pytest.mark.parametrize("labels", [{}, {"origin": "o"}])
def test_the_default_origin_is_the_series_own_last_period(labels, tmp_path):
    rows = forecasts(horizons=(1, 2, 3) if labels else (1,))
    rows = rows[(rows["s"] == 1) | (rows["t"] <= 40) | (rows["t"] > 60)]
    model(rows[rows["t"] <= 60], **labels).fit("auto").save(tmp_path / "fit.json")
    fit, new = aggreg.load(tmp_path / "fit.json"), pd.DataFrame({"s": [0, 0, 1, 7], "t": [41, 43, 62, 62]})
    new = new.assign(a=50.0, b=51.0)
    assert_allclose(*(fit.get_prediction(new, **k).summary_frame() for k in ({}, {"horizon": [1, 3, 2, 2]})))
    if not labels:
        back = rows[rows["t"] == 61]
        assert_allclose(model(rows).backtest("auto").predictions[back.index], fit.predict(back))


def test_one_horizon_for_all_rows_and_a_gap_on_top():
    rows = spelt(forecasts(horizons=(2,)), dates("B"))
    expected = model(rows, origin="o").backtest("auto", start=dates("B")[20]).predictions
    assert_allclose(model(rows, horizon=2).backtest("auto", start=dates("B")[20]).predictions, expected)
    late = model(rows, horizon=1).backtest("ols", start=dates("B")[20], gap=1).predictions
    assert_allclose(late, model(rows, horizon=2).backtest("ols", start=dates("B")[20]).predictions)
    fit, new = model(rows, horizon=2).fit("auto"), {"s": 0, "a": 50.0, "b": 51.0}
    assert fit.predict(new)[0] == fit.predict(new, horizon=2)[0] != fit.predict(new, horizon=1)[0]
    with warns("use backtest"):
        fit.predict(new, time=rows["t"].max() + pd.offsets.BDay(), horizon=2)


@pytest.mark.parametrize(
    ("labels", "fragments"),
    [
        ({"origin": "o", "horizon": 1}, ["not both"]),
        ({"horizon": 0}, ["at least 1", "add 1"]),
        ({"horizon": forecasts()["h"] - 1}, ["is 0 in row", "add 1"]),
        ({"horizon": forecasts()["h"] - 2}, ["is -1 in row", "drop the rows"]),
        ({"horizon": 1.5}, ["whole number"]),
        ({"horizon": 10**400}, ["whole number"]),
        ({"horizon": True}, ["whole number"]),
        ({"horizon": np.nan}, ["whole number"]),
        ({"horizon": pd.to_timedelta(forecasts()["h"], "D")}, ["Divide a duration"]),
        ({"horizon": forecasts()["h"].mask(lambda h: h.index == 5)}, ["horizon is missing in row 5"]),
        ({"horizon": "ahead"}, ["no column 'ahead'"]),
    ],
)
def test_a_bad_horizon_is_named(labels, fragments):
    rows = forecasts()
    with refuses(*fragments):
        model(rows, **labels)
    with refuses(*fragments):
        model(rows, horizon="h").fit("online").predict(rows.assign(t=rows["t"] + 99), **labels)


ABSURD = [{}, [], (), set(), object(), b"x", 1j, 10**400, -np.inf, "", True, [[1, 2], [3]], pd.NaT, slice(2), len]
ABSURD += [np.datetime64("300000"), pd.Timedelta(1), {"a": 1}, "9" * 400, np.zeros((2, 2)), pd.Interval(0, 1)]


@pytest.mark.filterwarnings("ignore::aggreg.AggregWarning")
@pytest.mark.parametrize("name", ["even numbers", "days in a zone", "fiscal quarters", "months as 202412"])
def test_an_absurd_argument_gives_no_internal_error(name):
    rows = spelt(forecasts(horizons=(1,)), CALENDARS[name]())
    fitted, refused = model(rows).fit("mean"), 0
    keywords = ["time", "origin", "horizon", "series", "groups", "quantile", "limits", "subset", "weights", "offset"]
    calls = [lambda v, k=k: aggreg.aggregate("y ~ a + b", rows, **{"time": "t", k: v}) for k in keywords]
    calls += [lambda v, k=k: fitted.predict(rows, **{k: v}) for k in keywords[:4]]
    calls += [lambda v, k=k: fitted.model.backtest("mean", **{k: v}) for k in ("start", "window", "step", "gap")]
    calls += [lambda v: aggreg.aggregate("y ~ a + b", rows, limits=(0, v))]
    calls += [
        lambda v: aggreg.aggregate("y ~ a + b", rows.assign(t=pd.Series([v] * len(rows), dtype=object)), time="t")
    ]
    for call in calls:
        for value in ABSURD:
            try:
                call(value)
            except aggreg.AggregError:
                refused += 1
    assert refused > 0.8 * len(calls) * len(ABSURD)
