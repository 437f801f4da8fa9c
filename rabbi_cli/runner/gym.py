"""The entry point for Gymnasium, which is an optional dependency."""

from typing import TYPE_CHECKING

from rabbi_cli.experiment.load import SpecLike, load_without_policies
from rabbi_cli.runner.grid import refuse_import_settings
from rabbi_cli.runner.selection import Selection, pick_setting
from rabbi_cli.simulation.episode_setting import EpisodeSetting

if TYPE_CHECKING:
    from rabbi_cli.simulation.gym_adapter import AllocationEnv


def make_env(
    spec: SpecLike,
    *,
    instance: str | None = None,
    scale: int | None = None,
    traces: float | str | None = None,
) -> "AllocationEnv":
    """Create a `gymnasium.Env` with one step for each decision. This needs the extra `gym`.

    An observation is [periods left, stock, type as a one-hot vector, each option's reward]. Action
    0 rejects, and action i + 1 takes option i. An option that doesn't fit counts as a rejection.
    For `choice`, an action has a 1 for each product to offer, and products that don't fit are
    dropped. `info` has the `action_mask` and, at the end, the hindsight optimum as `hindsight`.
    `action_masks()` gives the mask in the form that sb3-contrib's MaskablePPO reads.
    `reset(options={"episode": e})` starts episode e of `run`. A plain `reset()` starts a training
    episode, which `run` never reports.

    Args:
        spec: A path, a dict or a `Spec`. Its policies have no effect.
        instance: The instance, if the spec has several.
        scale: The scale k. Default: the spec's smallest.
        traces: The number of traces K in the environment's `history`, or "inf". Default: the
            spec's largest.

    Example:
        >>> env = make_env({
        ...     "problem": {"kind": "secretary", "horizon": 3, "capacity": 2, "rewards": [5]},
        ...     "arrivals": {"kind": "iid", "probabilities": [1]},
        ... })
        >>> observation, info = env.reset(seed=0)
        >>> observation, info["action_mask"].tolist()
        (array([3., 2., 1., 5.]), [1, 1])
        >>> observation, reward, terminated, truncated, info = env.step(1)
        >>> observation, reward
        (array([2., 1., 1., 5.]), 5.0)
    """
    try:
        from rabbi_cli.simulation.gym_adapter import AllocationEnv
    except ModuleNotFoundError as error:
        advice = "install rabbi with its extra, as in `pip install '.[gym]'`"
        raise ModuleNotFoundError(f"make_env needs Gymnasium: {advice}", name=error.name) from None

    spec = load_without_policies(spec)
    refuse_import_settings(spec)
    case = pick_setting(spec, Selection(instance, scale, traces))
    if not isinstance(case.setting, EpisodeSetting):
        raise spec.error("make_env doesn't support calendars", "problem", "kind")
    return AllocationEnv(case.setting, case.variant.episodes, case.traces)
