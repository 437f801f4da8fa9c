"""The noise that shared episodes add to a mean across instances."""

import numpy as np
import pandas as pd
import pytest

from rabbi_cli.results.across_instances import episode_noise


def test_the_shared_noise_is_right_if_instances_have_different_numbers_of_episodes():
    counts = {"a": 2000, "b": 4000, "c": 16000}
    shared = np.random.default_rng(0).normal(size=16000)
    parts = [
        pd.DataFrame({"instance": name, "episode": range(count), "regret": shared[:count]})
        for name, count in counts.items()
    ]
    noise = episode_noise(pd.concat(parts).assign(policy="p"), "regret")
    # The covariance of two instances' means is 1 ÷ the larger of their numbers of episodes.
    covariances = 2 * (1 / 4000 + 1 / 16000 + 1 / 16000)
    assert noise.of("p").variance == pytest.approx(covariances / len(counts) ** 2, rel=0.1)
