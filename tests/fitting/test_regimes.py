import numba
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize

import xemos
from tests.oracles import laws
from xemos import Rolling, Status
from xemos.numeric.solver import Regression
from xemos.numeric.solver.mixture import evaluate_mixture, new_mixture
from xemos.numeric.solver.problem import new_problem
from xemos.numeric.solver.regression import LINKS

TRUTH = np.array([[0.5, 0.8, 0.3, 0.4], [3.0, 1.1, 0.8, 0.1]])
OPTIONS = {"location": ["mean"], "scale": ["variance"], "scale_link": "quadratic"}


def simulated(family, n, seed=0):
    """Two members, and observations from a mixture with known weights and coefficients."""
    random = np.random.default_rng(seed)
    mean, half, weights = (
        random.uniform(1, 5, n),
        random.uniform(0, 1.2, n),
        random.dirichlet([0.5, 0.5], n),
    )
    a, b, c, d = TRUTH[(random.random(n) < weights[:, 1]).astype(int)].T
    mu, sigma = a + b * mean, np.sqrt(c + d * 2 * half**2)
    if family == "lognormal":
        mu, sigma = np.log(mu**2 / np.hypot(mu, sigma)), np.sqrt(np.log1p((sigma / mu) ** 2))
    time = {"time": pd.date_range("1950", periods=n)}
    members = np.column_stack([mean - half, mean + half])
    ds = xr.Dataset(
        {
            "forecast": (["time", "member"], members),
            "observation": ("time", laws.draw(family, mu, sigma, random)),
        },
        time,
    )
    return ds, xr.DataArray(weights, {**time, "regime": ["calm", "windy"]})


def coefficients(model):
    return np.concatenate([model.location_coefficient, model.scale_coefficient], axis=-1)


@pytest.fixture
def weights(wind):
    values = np.random.default_rng(0).dirichlet([1, 1], (90, 2))
    return xr.DataArray(values, {"time": wind.time, "lead": wind.lead, "regime": ["a", "b"]})


@pytest.mark.parametrize("family", laws.FAMILIES)
@pytest.mark.parametrize("loss", ["log", "crps"])
def test_known_coefficients_are_recovered(family, loss):
    ds, weights = simulated(family, 30_000)
    model = ds.emos.fit(family, regimes=weights, loss=loss, **OPTIONS)
    assert (model.status == 0).all()
    np.testing.assert_allclose(coefficients(model), TRUTH, atol=0.1)
    verify = ds.emos.predict(model, regimes=weights).verify
    score = verify.crps() if loss == "crps" else verify.log_score()
    assert model.loss.item() == pytest.approx(score.item(), rel=1e-5 if loss == "crps" else 1e-10)


@pytest.mark.parametrize("loss", ["log", "crps"])
def test_the_joint_minimum_is_scipys(loss):
    ds, weights = simulated("truncated_normal", 150)
    mean, variance = ds.forecast.mean("member"), ds.forecast.var("member", ddof=1)

    def objective(theta):
        a, b, c, d = (xr.DataArray(column, dims="component") for column in theta.reshape(2, 4).T)
        parameters = {"location": a + b * mean, "scale": np.sqrt(c + d * variance)}
        if loss == "log":
            own = laws.log_score(
                "truncated_normal", ds.observation.values, *(p.values for p in parameters.values())
            )
            return -np.log((weights.values.T * np.exp(-own)).sum(0)).mean()
        weight = weights.rename(regime="component")
        return (
            xemos.parametric(
                "truncated_normal", **parameters, weight=weight, observation=ds.observation
            )
            .verify.crps()
            .item()
        )

    model = ds.emos.fit("truncated_normal", regimes=weights, loss=loss, **OPTIONS)
    bounds, ours = (
        [(None, None), (0, None), (1e-9, None), (0, None)] * 2,
        coefficients(model).ravel(),
    )
    best = optimize.minimize(
        objective,
        TRUTH.ravel() if loss == "log" else ours,
        bounds=bounds,
        options={"maxfun": 3000 if loss == "log" else 60},
    )
    assert objective(ours) <= best.fun + 1e-8


@numba.njit
def _evaluate(mixture, n):
    single = mixture.single
    single.n, single.total_weight, single.data_scale = n, 0.9 * n, 1.3
    return evaluate_mixture(mixture, mixture.theta)


def objective(mixture, n, theta):
    mixture.theta[:] = theta
    loss = _evaluate(mixture, n)
    return loss, mixture.newton.gradient.copy(), mixture.newton.hessian.copy()


@pytest.mark.parametrize("family", ["truncated_normal", "lognormal", "censored_logistic"])
@pytest.mark.parametrize("loss", ["crps", "log"])
@pytest.mark.parametrize("link", LINKS)
def test_gradient_and_hessian_match_finite_differences(family, loss, link):
    random, n = np.random.default_rng(0), 251
    single = new_problem(Regression(family, loss, link, 2, (False,) * 4, (False,) * 4, 1), n)
    single.terms[[1, 3]] = random.uniform(0, 2, single.terms[:2].shape)
    size = single.observed.size
    single.observed[:] = np.maximum(random.normal(2, 2, size), 0.1 * (family == "lognormal"))
    single.weights[:] = random.uniform(0, 2, size)
    mixture = new_mixture(single, 3, True)
    mixture.probabilities[:] = random.multinomial(4, [1 / 3] * 3, size).T / 4
    theta, h = random.uniform(0.3, 1, 12), 1e-5
    mixture.plain[:] = 0.6

    _, gradient, hessian = objective(mixture, n, theta)
    for j, step in enumerate(h * np.eye(12)):
        above, below = (objective(mixture, n, theta + sign * step) for sign in (1, -1))
        assert gradient[j] == pytest.approx((above[0] - below[0]) / (2 * h), rel=1e-6, abs=1e-9)
        np.testing.assert_allclose(
            hessian[j, : j + 1], ((above[1] - below[1]) / (2 * h))[: j + 1], rtol=1e-6, atol=1e-9
        )


@pytest.mark.parametrize("loss", [None, "crps"])
def test_one_regime_is_plain_emos(wind, loss):
    one = xr.DataArray([1], {"regime": ["only"]})
    model, plain = wind.emos.fit(regimes=one, loss=loss), wind.emos.fit(loss=loss or "log")
    np.testing.assert_array_equal(coefficients(model.squeeze("regime")), coefficients(plain))
    np.testing.assert_allclose(
        wind.emos.predict(model, regimes=one).verify.crps(), wind.emos.predict(plain).verify.crps()
    )


@pytest.mark.parametrize(
    "options", [{}, {"window": Rolling(70), "pool": "regional", "loss": "crps"}]
)
def test_indicator_weights_are_separate_fits(wind, weights, options):
    indicator = weights.round()
    model = wind.emos.fit(regimes=indicator, **options)
    for regime in "ab":
        own = wind.assign(
            observation=wind.observation.where(indicator.sel(regime=regime, drop=True) == 1)
        )
        expected, result = own.emos.fit(**{"loss": "log"} | options), model.sel(regime=regime)
        np.testing.assert_array_equal(result.n_cases, expected.n_cases)
        fitted = expected.loss.notnull().values
        np.testing.assert_array_equal(coefficients(result)[fitted], coefficients(expected)[fitted])


@pytest.mark.parametrize("fractional", [False, True])
def test_a_rare_regime_takes_the_regime_free_coefficients(wind, weights, fractional):
    rare = (weights.time.dt.day == 9) * xr.ones_like(weights.isel(regime=0, drop=True))
    parts = [
        (weights if fractional else weights.round()) * (1 - rare),
        rare.expand_dims(regime=["rare"]),
    ]
    weights = xr.concat(parts, "regime")
    model = wind.emos.fit(regimes=weights)
    assert (model.status.sel(regime="rare") == Status.POOLED).all()
    np.testing.assert_array_equal(
        coefficients(model.sel(regime="rare")), coefficients(wind.emos.fit(loss="log"))
    )
    forecast = wind.emos.predict(model, regimes=weights)
    np.testing.assert_allclose(model.loss, forecast.verify.log_score(dim="time"))
    clean = (model.status.sel(regime=["a", "b"]) == 0).all("regime")
    assert ((forecast.status == Status.POOLED) == (rare == 1)).where(clean, True).all()


@pytest.mark.parametrize("window", [Rolling(60), xemos.Calendar(61), xemos.Seasons()])
@pytest.mark.parametrize("pool", ["local", ["lead", "station"], xemos.Clusters(2)])
def test_every_window_and_pool_lazily(wind, weights, no_compute, window, pool):
    def forecast(ds, weights):
        return ds.emos.predict(
            ds.emos.fit(window=window, pool=pool, regimes=weights), regimes=weights
        )

    with no_compute():
        lazy = forecast(
            wind.chunk(station=2).assign_coords(wind.coords), weights.chunk(time=40, regime=1)
        )
    expected = forecast(wind, weights)
    xr.testing.assert_identical(lazy.compute(), expected)
    assert expected.verify.skill(wind).skill > 0.1


def test_regimes_do_not_look_ahead_and_survive_a_file(wind, weights, tmp_path):
    model = wind.emos.fit(window=Rolling(60), regimes=weights)
    known = wind.time + wind.lead <= wind.time[75]
    changed = wind.assign(observation=wind.observation.where(known, 0))
    other = changed.emos.fit(window=Rolling(60), regimes=weights.where(known, weights.round()))
    xr.testing.assert_identical(other.isel(time=slice(76)), model.isel(time=slice(76)))
    xemos.save(model, tmp_path / "model.nc")
    reopened = wind.emos.predict(
        xemos.open_dataset(tmp_path / "model.nc"), regimes=weights[..., ::-1]
    )
    xr.testing.assert_equal(reopened.compute(), wind.emos.predict(model, regimes=weights))


def test_weights_by_valid_time_are_paired_and_gaps_are_flagged(wind, weights):
    daily = weights.isel(lead=0, drop=True).rename(time="valid_time")
    forecast = wind.emos.predict(wind.emos.fit(regimes=daily), regimes=daily)
    np.testing.assert_allclose(forecast.weight[:-2, 1, 0], daily[2:])
    assert (forecast.status[-1] & Status.MISSING_PREDICTOR).all()
    assert forecast.emos.mean()[-1].isnull().all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda ds, w: ds.emos.fit(regimes=w * 0.9), "sum to one, but some sum to 0.9"),
        (lambda ds, w: ds.emos.fit(regimes=2 * w - 0.5), "cannot be negative"),
        (lambda ds, w: ds.emos.fit(regimes=w.chunk() * 2).compute(), "sum to one"),
        (lambda ds, w: ds.emos.fit(regimes=w.rename(regime="k")), "along 'regime'"),
        (lambda ds, w: ds.emos.fit(regimes=w.rename(time="day")), "dimension 'day'"),
        (lambda ds, w: ds.emos.fit("censored_gev", regimes=w), "two-parameter"),
        (lambda ds, w: ds.emos.predict(ds.emos.fit(regimes=w)), "needs weights"),
        (lambda ds, w: ds.emos.predict(ds.emos.fit(), regimes=w), "has no regimes"),
        (
            lambda ds, w: ds.emos.predict(
                ds.emos.fit(regimes=w), regimes=w.assign_coords(regime=[1, 2])
            ),
            "'a', 'b'.*'1', '2'",
        ),
    ],
)
def test_faults_are_named(wind, weights, call, message):
    with pytest.raises(ValueError, match=message):
        call(wind, weights)
