"""Every policy. A new one needs its line here, and the contract tests then run on it."""

from typing import get_args

from rabbi_cli.policies.adp import AdpSpec
from rabbi_cli.policies.base import PolicySpec
from rabbi_cli.policies.bid_price import BidPriceSpec
from rabbi_cli.policies.decomposition import DecompositionSpec
from rabbi_cli.policies.djsw import DjswSpec
from rabbi_cli.policies.dp import DpSpec
from rabbi_cli.policies.dual_descent import DualDescentSpec
from rabbi_cli.policies.greedy import GreedySpec
from rabbi_cli.policies.lookahead import LookaheadSpec
from rabbi_cli.policies.python import PythonSpec
from rabbi_cli.policies.rabbi import RabbiSpec
from rabbi_cli.policies.randomized import RandomizedSpec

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
    | PythonSpec
)

POLICIES: dict[str, type[PolicySpec]] = {
    get_args(spec.model_fields["kind"].annotation)[0]: spec for spec in get_args(AnyPolicySpec)
}
