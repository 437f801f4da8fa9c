"""Which of the paper's constant-regret guarantees covers a setting."""

import math

import numpy as np

from rabbi_cli.arrivals.log import EpisodeLog
from rabbi_cli.arrivals.markov import Markov, mixing_time, spectral_gap, stationary_law
from rabbi_cli.arrivals.mixture import Mixture
from rabbi_cli.simulation.setting import Setting


def guarantee(setting: Setting) -> str:
    model = setting.arrivals
    if setting.problem.reusable:
        return _none("with durations, the timing of an action matters (section 2.2)")
    if isinstance(model, EpisodeLog):
        return _none("the process behind a log is unknown")
    if setting.past is not model:
        return _none("the history comes from another model than the episodes")
    while isinstance(model, Mixture):
        if np.count_nonzero(model.weights) > 1:
            return _none("in a mixture, a trace may come from another component (Example 4.4)")
        model = model.components[int(model.weights.argmax())]
    if isinstance(model, Markov):
        return _of_chain(model)
    if (beta := model.least_chance(setting.problem.horizon)) == 0:
        return _none("β = 0, since some type has no chance in some period")
    return f"Proposition 4.3 applies: arrivals are independent, with β = {beta:.4g}"


def _of_chain(chain: Markov) -> str:
    if (law := stationary_law(chain.transition)) is None:
        return _none("the chain has no single stationary law")
    beta, gap = chain.rows.min(), spectral_gap(chain.transition, law)
    mixing = mixing_time(chain.transition, law)
    figures = f"β = {beta:.4g}, spectral gap = {gap:.4g}, mixing time = {mixing:.12g}"
    if beta == 0:
        return _none(f"some type has no chance in some state ({figures})")
    stationary = np.allclose(chain.start, law, rtol=0, atol=1e-9)
    if stationary and gap > 0:
        return f"Proposition 4.5 applies: the chain starts in its stationary law, with {figures}"
    if mixing == math.inf:
        return _none(f"the chain is periodic and never mixes ({figures})")
    if chain.start.max() == 1:
        return f"Proposition 4.7 applies: every trace starts in the same state, with {figures}"
    if stationary:
        return _none(f"the chain has no spectral gap and starts in no fixed state ({figures})")
    return _none(f"the chain starts neither in its stationary law nor in one state ({figures})")


def _none(reason: str) -> str:
    return f"No guarantee applies: {reason}"
