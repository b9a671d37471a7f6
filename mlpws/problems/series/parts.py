"""The table of all that the automatic search tries on a recording. docs/architecture.md gives what each part gains."""

from mlpws.core.parts import Part
from mlpws.problems.series.fitting.further_marginals import REPLAY, RESPONSE_ALONE
from mlpws.problems.series.fitting.lstm import LSTM
from mlpws.problems.series.planning.detectors import DETECTORS
from mlpws.search.channels.moves import LAST_STEP, ROUND
from mlpws.search.channels.race import MOMENTS_START, OUTPUTS, WARPED_START
from mlpws.search.filters.power import TEMPERING
from mlpws.search.filters.race import RIVALS
from mlpws.search.laws.race import LAWS
from mlpws.search.replays.race import REPLAY_MOVES
from mlpws.search.response_alone import RESPONSE_NETWORK

PARTS: tuple[Part, ...] = (
    *DETECTORS,
    WARPED_START,
    MOMENTS_START,
    *dict.fromkeys(move for together in ROUND for move in together),
    *LAST_STEP,
    LSTM,
    *OUTPUTS.values(),
    *LAWS,
    *RIVALS.values(),
    TEMPERING,
    REPLAY,
    *REPLAY_MOVES,
    RESPONSE_ALONE,
    RESPONSE_NETWORK,
)
