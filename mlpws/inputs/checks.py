"""Does a recorded stimulus follow the law that the bound assumes?

If it does, its innovations are independent standard normal numbers. A departure is reported when it is both
beyond chance and large enough to matter.
"""

import numpy as np
import scipy.stats

from mlpws.arrays import Floats
from mlpws.inputs.protocol import InputProcess, predictions

_CHANCE = 1e-4
_SIGMAS = float(scipy.stats.norm.isf(_CHANCE / 2))
_NEGLIGIBLE = 0.02
_LAGS = 20


def innovations(process: InputProcess, paths: Floats, rng: np.random.Generator) -> Floats:
    """The noise from which `process` would have made these `[trial, time, feature]` paths."""
    only = np.zeros(len(paths), np.int64)
    steps = predictions(process, paths)
    return np.stack(
        [law.noise_of(values[:, 0], only, rng.random(paths[:, 0].shape)) for law, values in steps], 1
    )


def departures(noise: Floats) -> list[str]:
    """The ways in which `[trial, time, feature]` innovations are not independent and standard normal."""
    found: dict[str, str] = {}
    if outliers := int((np.abs(noise) > scipy.stats.norm.isf(_CHANCE / 2 / noise.size)).sum()):
        found["outliers"] = (
            f"include {outliers} outlier(s) of up to {np.abs(noise).max():.3g} standard deviations"
        )
    noise = without_outliers(noise)
    # Many features are tested together, or one of them would fail by chance.
    features = np.moveaxis(noise, 2, 0)
    for feature in features if len(features) <= 8 else [features.reshape(-1, noise.shape[1])]:
        for test in (_wrong_scale, _wrong_mean, _not_white, _not_normal):
            if finding := test(feature):
                found.setdefault(test.__name__, finding)
    if finding := _features_correlated(noise):
        found["features"] = finding
    return list(found.values())


def without_outliers(noise: Floats) -> Floats:
    """A few glitches would otherwise decide every test."""
    limit = 5 * max(float(np.median(np.abs(noise))) / 0.674, 1e-3)
    return noise.clip(-limit, limit)


def looks_log_normal(paths: Floats) -> bool:
    """Whether a logarithm would make a skewed, positive stimulus much more symmetric."""
    if paths.min() <= 0:
        return False
    skew, log_skew = (np.abs(scipy.stats.skew(values, axis=None)) for values in (paths, np.log(paths)))
    return bool(skew > 0.3 and log_skew < skew / 2)


def _wrong_scale(noise: Floats) -> str | None:
    std = noise.std()
    if abs(std - 1) > max(_SIGMAS / np.sqrt(2 * noise.size), _NEGLIGIBLE):
        return f"are {std:.3g} times as large as they should be"
    return None


def _wrong_mean(noise: Floats) -> str | None:
    if abs(noise.mean()) > max(_SIGMAS / np.sqrt(noise.size), _NEGLIGIBLE):
        return f"have a mean of {noise.mean():.3g} standard deviations"
    return None


def _not_white(noise: Floats) -> str | None:
    lags = range(1, min(_LAGS, noise.shape[1] - 1) + 1)
    for what, values in (("are correlated", noise), ("have correlated sizes", np.abs(noise))):
        standard = (values - values.mean()) / (values.std() or 1.0)
        correlations = np.array([(standard[:, lag:] * standard[:, :-lag]).mean() for lag in lags])
        pairs = np.array([standard[:, lag:].size for lag in lags])
        if len(lags) and scipy.stats.chi2.sf((pairs * correlations**2).sum(), len(lags)) < _CHANCE:
            worst = np.argmax(pairs * correlations**2)
            if abs(correlations[worst]) > _NEGLIGIBLE:
                return f"{what} in time ({correlations[worst]:.2f} at lag {lags[worst]})"
    return None


def _features_correlated(noise: Floats) -> str | None:
    flat = noise.reshape(-1, noise.shape[2])
    if flat.shape[1] < 2 or not flat.std(axis=0).all():
        return None
    worst = np.abs(np.triu(np.corrcoef(flat.T), 1)).max()
    if worst > max(scipy.stats.norm.isf(_CHANCE / flat.shape[1] ** 2) / np.sqrt(len(flat)), _NEGLIGIBLE):
        return f"are correlated between features ({worst:.2f})"
    return None


def _not_normal(noise: Floats) -> str | None:
    if not noise.std():
        return None
    skew, kurtosis = scipy.stats.skew(noise, axis=None), scipy.stats.kurtosis(noise, axis=None)
    odd_shape = max(abs(skew), abs(kurtosis) / 2) > 5 * _NEGLIGIBLE
    if odd_shape and scipy.stats.normaltest(noise, axis=None).pvalue < _CHANCE:
        return f"have the wrong distribution (skewness {skew:.2f}, excess kurtosis {kurtosis:.2f})"
    return None
