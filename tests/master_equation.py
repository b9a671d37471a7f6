"""A small reaction network, solved on all its states: slow, plain and exact."""

import numpy as np
import scipy.linalg

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


class MasterEquation:
    def __init__(self, network):
        self.network, places, moves = network, {tuple(network.initial): 0}, []
        waiting = list(places)
        for state in waiting:
            for reaction, rate in enumerate(network.propensities_at(np.array([state]))[0]):
                if rate > 0:
                    if (to := tuple(state + network.changes[reaction])) not in places:
                        places[to] = len(places)
                        waiting.append(to)
                    moves.append((reaction, places[state], places[to], rate))
        self.states, self.places = np.array(waiting), places
        self.rates = np.zeros((len(network.reactions), len(places), len(places)))
        for reaction, state, to, rate in moves:
            self.rates[reaction, state, to] = rate
        self.leaving = np.diag(self.rates.sum(axis=(0, 2)))

    def after(self, time):
        """The matrix of the chances to go from each state to each other in this time."""
        return scipy.linalg.expm((self.rates.sum(axis=0) - self.leaving) * time)

    def log_forecasts(self, paths, scored, given=()):
        """Each trial's log likelihood of the jumps of `scored`, by the best forecast from their past and `given`'s."""
        events = paths.course(range(len(paths)))
        trials = zip(paths.starts, *(np.split(each, events.firsts[1:-1]) for each in events[:2]), strict=True)
        return np.array([self._log_forecast(*trial, paths.duration, scored, given) for trial in trials])

    def _log_forecast(self, start, times, reactions, duration, scored, given):
        seen, own = (
            self.network.changes[:, self.network.columns(each)] for each in ([*scored, *given], scored)
        )
        quiet = self.rates[~seen.any(axis=1)].sum(axis=0) - self.leaving
        any_own = self.rates[own.any(axis=1)].sum(axis=(0, 2))
        belief, now, total = np.eye(len(self.states))[self.places[tuple(start)]], 0.0, 0.0
        jumps = [
            (time, reaction) for time, reaction in zip(times, reactions, strict=True) if seen[reaction].any()
        ]
        for time, reaction in [*jumps, (duration, None)]:
            beliefs = belief @ scipy.linalg.expm(
                quiet * (time - now) * np.r_[(_NODES + 1) / 2, 1][:, None, None]
            )
            beliefs /= beliefs.sum(axis=1, keepdims=True)
            total -= (time - now) / 2 * _WEIGHTS @ (beliefs[:-1] @ any_own)
            if reaction is not None:
                if own[reaction].any():
                    total += np.log(
                        beliefs[-1] @ self.rates[(own == own[reaction]).all(axis=1)].sum(axis=(0, 2))
                    )
                belief, now = beliefs[-1] @ self.rates[(seen == seen[reaction]).all(axis=1)].sum(axis=0), time
        return total
