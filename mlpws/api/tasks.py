"""`estimate`, and the tasks that train a channel or sample from one. Each is also a task of the command line."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack

from mlpws.api.finishing import finisher
from mlpws.api.request import Choice, Options, run
from mlpws.io.results.estimate import Estimate
from mlpws.io.results.fit import FitResult
from mlpws.models.channels.protocol import Channel
from mlpws.models.laws.protocol import InputProcess
from mlpws.problems.doses.result import DoseCapacity
from mlpws.questions.capacity.result import CapacityResult
from mlpws.questions.cells.rates_result import CellRates
from mlpws.questions.cells.validation_result import ValidationResult


def estimate(
    s: Any,
    x: Any = None,
    dt: float | None = None,
    input_model: Choice | InputProcess | None = None,
    seed: int | None = None,
    *,
    quantity: str | None = None,
    given: Any = None,
    estimator: Choice | None = None,
    model: Choice | Callable[..., Any] | None = None,
    channel: Channel | Sequence[Channel] | None = None,
    smc: Choice | None = None,
    particles: int | None = None,
    trainer: Mapping[str, Any] | None = None,
    callbacks: Any = None,
    optimizer: Any = None,
    scheduler: Any = None,
    logger: Any = None,
    transform: str | None = None,
    layout: Sequence[str] | None = None,
    group: Any = None,
    length: int | None = None,
    warmup: int | None = None,
    shift: int | None = None,
    rate_start: int | None = None,
    cross_fit: bool | None = None,
    n_train: int | None = None,
    n_val: int | None = None,
    n_test: int | None = None,
    progress: bool | None = None,
) -> Estimate:
    """A lower bound on the information that the stimulus `s` carries into the response `x`, and its rate.

    Whatever is left as None is chosen as on the command line. A choice is a name, such as `"lstm"`, or a
    mapping with its options, such as `{"name": "lstm", "hidden_size": 64}`.

    Args:
        s, x: NumPy, torch or pandas data: `[time]`, `[trial, time]`, `[trial, time, feature]`, or a list of
            trials. pynapple, neo and xarray objects keep their clocks, and `x` may be spike times in seconds.
            `s` may be one dose for each trial, a number or a label; docs/tutorials/doses.md explains those.
            Or `s` alone, as `read` or `simulate` returned it.
        dt: Seconds a step, or a `timedelta`. Without it or a clock, the rate is per step. Data with a finer
            clock of their own are averaged into steps this long.
        input_model: The law of `s`: a choice such as `{"name": "ou", "tau": 0.05}`, or your own
            `InputProcess`. Without it one is fitted, and the bound is no longer strict.
        seed: The same seed and data give the same result. By default 0, or that of the simulation.
        quantity: `mutual_information`, or as in `transfer_entropy`: `transfer_entropy` or `directed_information`.
        given: Covariates to condition on, which the stimulus may also drive: data shaped like `s`, a label or a
            number for each trial, a dict of such, or the names of columns in a file that `read` opened.
        estimator: `mlpws`, or one to compare with: `pws`, `doe`, `gaussian`, `direct`, `infonce`, `mine` or `smile`.
        model: The channel to learn: `auto`, `glm`, `mlp`, `lstm` or `cnn`; or the class of your own network.
        channel: A channel to use instead of learning one: a trained one, one for each fold, or your own.
        smc: The particle filter: `auto`, `bootstrap`, `brute_force`, `guided`, `importance`, `paper` or
            `extrapolate`.
        particles: The filter's number of particles.
        trainer: Options of the training, such as `{"max_epochs": 20}`, and any flags of Lightning's Trainer.
        callbacks, logger: Lightning's, one or a list, for every network that is trained. A logger also gets the result.
        optimizer, scheduler: A class of torch's kind, or a `functools.partial` of one.
        transform: `"log"` takes the stimulus's logarithm first.
        layout: The axes of the arrays, where they are others: `["time", "feature"]` for one recording, or
            `["trial", "time"]` for a row for each cell.
        group: Each trial's well, field of view or replicate, or the name of that column. Its trials stay together
            in the folds and the errors.
        length, warmup: The scored steps of a trial or window, and the steps of true past before it.
        shift: The steps by which a recorded response follows its stimulus, or leads it if negative.
        rate_start: The steps at the start of a trial that the rate leaves out.
        cross_fit: Whether to score all of a recording, each part by a model that never saw it.
        n_train, n_val, n_test: The numbers of trials that train the model, make every choice, and are scored.
        progress: Whether to show progress bars. By default they show in a terminal or a notebook.

    Returns:
        An `Estimate`, which for doses is a `DoseEstimate`. `print` gives it in words.

    Raises:
        MlpwsError: With one sentence on what is wrong with the arguments or the data.

    Examples:
        White noise, seen through noise of the same size, conveys half a bit a step.

        >>> s, noise = np.random.default_rng(0).normal(size=(2, 20_000))
        >>> result = mlpws.estimate(s, s + noise, dt=0.01, model="glm", trainer={"max_epochs": 1})
        >>> round(result.rate_bits, -1), result.time_unit
        (50.0, 's')
    """
    arguments = locals()  # the other tasks take the same options as keywords, so `Options` lists them
    options: Any = {name: arguments[name] for name in Options.__annotations__}
    return run({"name": "estimate"}, s, x, dt, options, finisher=finisher)


def fit(s: Any, x: Any = None, dt: float | None = None, **options: Unpack[Options]) -> FitResult:
    """Train a channel and score no test trial, as when comparing models by their validation loss.

    Args:
        s, x, dt, options: As in `estimate`.

    Returns:
        A `FitResult`. Pass its `channels` as `channel` to another task.

    Raises:
        MlpwsError: With one sentence on what is wrong with the arguments or the data.

    Examples:
        >>> data = mlpws.simulate("example2", n_train=200, n_val=100, n_test=100)
        >>> fits = [mlpws.fit(data, model=name, trainer={"max_epochs": 5}) for name in ("glm", "lstm")]
        >>> best = min(fits, key=lambda each: each.val_loss)
        >>> mlpws.estimate(data, channel=best.channels).bound
        'strict'
    """
    return run({"name": "fit"}, s, x, dt, options)


def generate(
    s: Any,
    x: Any = None,
    dt: float | None = None,
    *,
    trials: int | None = None,
    trial_length: int | None = None,
    **options: Unpack[Options],
) -> Estimate:
    """The information of the channel itself, on responses that it generates to draws from `input_model`.

    That predicts what another stimulus would convey. It is no bound on the real system's information.

    Args:
        s, x, dt, options: As in `estimate`.
        trials, trial_length: How much to generate. By default, as much as the test trials.

    Returns:
        An `Estimate` whose `generative` is True.

    Raises:
        MlpwsError: For bad arguments or data, or if the model runs away when fed its own responses.

    Examples:
        >>> data = mlpws.simulate("linear")
        >>> options = {"model": "glm", "trainer": {"max_epochs": 1}}
        >>> white = mlpws.generate(data.s, data.x, input_model="white", trials=400, **options)
        >>> round(white.rate_bits, 1), white.bound
        (0.5, 'none')
    """
    return run({"name": "generate", "trials": trials, "length": trial_length}, s, x, dt, options)


def capacity(
    s: Any,
    x: Any = None,
    dt: float | None = None,
    *,
    family: str | None = None,
    search: str | None = None,
    axes: Sequence[Mapping[str, Any]] | None = None,
    grid_size: int | None = None,
    evaluations: int | None = None,
    trials: int | None = None,
    trial_length: int | None = None,
    search_particles: int | None = None,
    final_trials: int | None = None,
    stimulus_length: int | None = None,
    **options: Unpack[Options],
) -> CapacityResult | DoseCapacity:
    """Search for the input that the channel transmits best, among those of the experiment's power or of its levels.

    Each input is judged as in `generate`, so for a learned channel its rate is a prediction and no bound. A driven
    network or equation is simulated anew for each. docs/capacity.md has the details.

    For a stimulus with one value a trial, it finds the best distribution of those doses instead. That capacity is
    a lower bound, and needs none of the options below.

    Args:
        s, x, dt, options: As in `estimate`.
        family: `spectrum` for Gaussian noise of any spectrum, or `telegraph`, `pulses` or `levels`. By default it
            is that of the declared input, or else damped oscillators.
        search: `adaptive` climbs to one peak in at most `evaluations` (16) inputs. `grid` tries
            `grid_size` (8) values on each axis.
        axes: The input's keys to vary, as `{"key": "tau", "low": 1, "high": 50, "log": True}`.
        trials, trial_length, search_particles: The effort for each input tried.
        final_trials: Fresh trials on which the best input is measured again.
        stimulus_length: Steps of the best input to draw, for playing in an experiment.

    Returns:
        A `CapacityResult`: the estimate for the `best` input, its `power` at the `frequencies`, and the rates of
        all that were tried. For doses, a `DoseCapacity`.

    Raises:
        MlpwsError: For bad arguments or data, or a model that runs away at every input.

    Examples:
        >>> axis = {"key": "tau", "low": 1, "high": 10}
        >>> data = mlpws.simulate("linear", length=8)
        >>> found = mlpws.capacity(data, estimator="pws", axes=[axis], evaluations=5, stimulus_length=100)
        >>> found.best, [finding.code for finding in found.findings]
        ({'tau': 1.0}, ['best_at_edge'])

        White noise is the best of all spectra for this channel, and conveys half a bit a step.

        >>> round(mlpws.capacity(data, estimator="pws", family="spectrum", stimulus_length=100).rate_bits, 1)
        0.5
    """
    task = {
        "name": "capacity",
        "family": family,
        "search": search,
        "axes": axes,
        "grid_size": grid_size,
        "evaluations": evaluations,
        "trials": trials,
        "length": trial_length,
        "particles": search_particles,
        "final_trials": final_trials,
        "stimulus_length": stimulus_length,
    }
    return run(task, s, x, dt, options)


def cell_rates(
    s: Any,
    x: Any = None,
    dt: float | None = None,
    *,
    hidden_size: int | None = None,
    max_epochs: int | None = None,
    validation: bool | None = None,
    sizes: Sequence[int] | None = None,
    subsets: int | None = None,
    contributions: bool | None = None,
    repeats: tuple[Any, Any] | None = None,
    **options: Unpack[Options],
) -> CellRates:
    """The rate of each cell (each feature of `x`) alone and of all together, what each adds, and what noise does.

    Args:
        s, x, dt, options: As in `estimate`.
        hidden_size, max_epochs: Of each single cell's network.
        validation: Whether to check every model on the `repeats` too, as `validate` does.
        sizes: Numbers of cells, for the rate against the size of the population. Each is tried on `subsets` (4)
            random subsets.
        contributions: Whether to find what each cell adds to the others, and whether the noise that they share helps
            or harms. By default both are found for up to 64 cells, since their time grows with the square of
            that number.

    Returns:
        A `CellRates`: the estimate for the population, with those of its `cells`, their `redundancy`, the
        `contributions` and the `noise_effect_bits`.

    Raises:
        MlpwsError: With one sentence on what is wrong with the arguments or the data.

    Examples:
        Two cells that see the same stimulus convey less together than the sum of their rates.

        >>> rng = np.random.default_rng(0)
        >>> s = rng.normal(size=(400, 20, 1))
        >>> x = s + 0.3 * rng.normal(size=(400, 20, 2))
        >>> rates = mlpws.cell_rates(s, x, model="glm", trainer={"max_epochs": 1}, cross_fit=False)
        >>> list(rates.cells), round(rates.redundancy, 1)
        (['1', '2'], 0.4)
    """
    task = {
        "name": "cells",
        "hidden_size": hidden_size,
        "max_epochs": max_epochs,
        "validation": validation,
        "sizes": sizes,
        "subsets": subsets,
        "contributions": contributions,
    }
    return run(task, s, x, dt, options, repeats, finisher)


def validate(
    s: Any,
    x: Any = None,
    dt: float | None = None,
    *,
    repeats: tuple[Any, Any] | None = None,
    train_sizes: Sequence[int] | None = None,
    every_epoch: bool | None = None,
    **options: Unpack[Options],
) -> ValidationResult:
    """Check a model of spike counts against the responses to a repeated stimulus, cell by cell.

    Args:
        s, x, dt, options: As in `estimate`. The model is trained on these, and may have any output.
        repeats: The stimulus and the counts of trials that all had the same stimulus, shaped like `s` and
            `x`. That stimulus may be given once. The retina's data, and a file with repeats, bring their own.
        train_sizes: Smaller numbers of training trials to try as well.
        every_epoch: Whether to check the model after each epoch too. It must be an LSTM, a CNN or your own network.

    Returns:
        A `ValidationResult`, whose `to_frame()` has the measures of each cell.

    Raises:
        MlpwsError: For bad arguments or data, or if there are no repeats.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> s, frozen = rng.normal(size=(300, 50)), np.tile(rng.normal(size=200), (30, 1))
        >>> x, repeated = rng.poisson(np.exp(s - 1)), rng.poisson(np.exp(frozen - 1))
        >>> checked = mlpws.validate(s, x, repeats=(frozen, repeated), model="glm", trainer={"max_epochs": 20})
        >>> checked.mean_r_ratio > 0.9
        True
    """
    task = {"name": "validate", "train_sizes": train_sizes, "every_epoch": every_epoch}
    return run(task, s, x, dt, options, repeats)
