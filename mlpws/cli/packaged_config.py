"""The conf/ directory that comes with mlpws."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
# Inside the wheel, or beside the package in a checkout.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"

_COMMANDS = {
    "mlpws group=name key=value": "Do one run: by default an estimate, or else one of the tasks below.",
    "mlpws -m key=1,5,10": "Sweep: do one run for each value.",
    "mlpws inspect FILE": "List what a file holds, and suggest a command that reads it.",
    "mlpws pairs A B C dataset.path=FILE": "Estimate the transfer entropy between every two of these signals.",
    "mlpws gather DIRECTORY": "Write a sweep's table and plot again.",
    "mlpws --cfg job ...": "Show all the keys of a run, without running it.",
    "mlpws --hydra-help": "List Hydra's own flags.",
    'eval "$(mlpws -sc install=bash)"': "Let the Tab key complete groups and keys in this shell.",
}


def help_header() -> str:
    """Return the start of `--help`: the commands, the tasks, and the choices of each group."""
    groups = {path.name: sorted(file.stem for file in path.glob("*.yaml")) for path in sorted(CONF.iterdir())}
    tasks = {f"task={name}": _first_comment(CONF / "task" / f"{name}.yaml") for name in groups.pop("task")}
    return "\n".join(
        [
            "mlpws: a lower bound on the information that a time-varying input carries into an output.",
            "\n== Commands ==",
            *_two_columns(_COMMANDS),
            "\n== Tasks ==",
            *_two_columns(tasks),
            "\n== Other groups ==",
            *(f"{group}: {', '.join(names)}" for group, names in groups.items() if names),
            "\n== Keys; add --help to the command of any single run to see its own ==",
        ]
    )


def _first_comment(config: Path) -> str:
    """Return the comment with which a config file opens, which says what that choice does."""
    return config.read_text("utf-8").partition("\n")[0].removeprefix("# ")


def _two_columns(meanings: dict[str, str]) -> list[str]:
    width = max(map(len, meanings))
    return [f"{name:<{width}}  {meaning}" for name, meaning in meanings.items()]
