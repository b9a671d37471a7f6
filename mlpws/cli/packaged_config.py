"""The conf/ directory that comes with mlpws."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
# Inside the wheel, or beside the package in a checkout.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def help_header() -> str:
    """Return the start of `--help`: the commands, and the choices of each group."""
    groups = {path.name: sorted(file.stem for file in path.glob("*.yaml")) for path in sorted(CONF.iterdir())}
    return "\n".join(
        [
            "mlpws: a lower bound on the information that a time-varying input carries into an output.\n",
            "  mlpws group=name key=value    one run",
            "  mlpws -m alpha=1,5,10         a sweep",
            "  mlpws gather DIRECTORY        a sweep's table and plot, again",
            "  mlpws --hydra-help            Hydra's own flags\n",
            "== Groups ==",
            *(f"{group}: {', '.join(names)}" for group, names in groups.items() if names),
            "\n== Keys of the default run; add --help to any other to see its own ==",
        ]
    )
