"""All the policies. A new one must be registered here, and the contract tests then run on it."""

from typing import Annotated, Any, get_args

from pydantic import Field, ValidationInfo, ValidatorFunctionWrapHandler, WrapValidator

from rabbi_cli.policies.adp.policy import AdpSpec
from rabbi_cli.policies.agent.policy import AgentSpec
from rabbi_cli.policies.balance import BalanceSpec
from rabbi_cli.policies.bid_price import BidPriceSpec
from rabbi_cli.policies.decomposition.policy import DecompositionSpec
from rabbi_cli.policies.djsw import DjswSpec
from rabbi_cli.policies.dp.policy import DpSpec
from rabbi_cli.policies.dual_descent.policy import DualDescentSpec
from rabbi_cli.policies.emsr import EmsrSpec
from rabbi_cli.policies.greedy import GreedySpec
from rabbi_cli.policies.lookahead.policy import LookaheadSpec
from rabbi_cli.policies.msvv import MsvvSpec
from rabbi_cli.policies.python.installed import InstalledSpec, installed_policies
from rabbi_cli.policies.python.policy import PythonSpec
from rabbi_cli.policies.rabbi import RabbiSpec
from rabbi_cli.policies.randomized import RandomizedSpec
from rabbi_cli.policies.ranking import RankingSpec
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.support.errors import SpecError, unknown

AnyPolicySpec = (
    RabbiSpec
    | GreedySpec
    | DpSpec
    | DjswSpec
    | AdpSpec
    | DecompositionSpec
    | LookaheadSpec
    | RandomizedSpec
    | BidPriceSpec
    | DualDescentSpec
    | MsvvSpec
    | BalanceSpec
    | RankingSpec
    | EmsrSpec
    | PythonSpec
    | AgentSpec
)


def _kind_of(spec: type[PolicySpec]) -> str:
    (kind,) = get_args(spec.model_fields["kind"].annotation)
    return kind


POLICIES: dict[str, type[PolicySpec]] = {_kind_of(spec): spec for spec in get_args(AnyPolicySpec)}


def _validated(block: Any, built_in: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    """Validate a block as a built-in policy or, failing that kind, as an installed one."""
    if isinstance(block, str):
        block = {"kind": block}
    kind = block.get("kind") if isinstance(block, dict) else None
    if not isinstance(kind, str) or kind in POLICIES:
        return built_in(block)
    installed = installed_policies()
    if kind not in installed:
        raise ValueError(SpecError(unknown("kind", kind, [*POLICIES, *installed]), "kind"))
    return InstalledSpec.of(block, installed[kind], info.context or {})


#: An item of `policies`: a kind, or a block with a `kind`. Built-in kinds override installed ones.
PolicyBlock = Annotated[AnyPolicySpec, Field(discriminator="kind"), WrapValidator(_validated)]
