"""The recursions for stock that comes back."""

from rabbi_cli.compiled import compiled
from rabbi_cli.model.arrays import Floats, Ints


@compiled
def fill_unit_values(
    values: Floats,
    theta: float,
    periods: Ints,
    types: Ints,
    rates: Floats,
    first_option: Ints,
    reward: Floats,
    needs: Ints,
    amounts: Floats,
    duration: Ints,
    capacity: Floats,
) -> None:
    """The recursion of `adp.unit_values`. An option that exceeds a capacity is no type's best."""
    horizon, entry = len(values) - 1, len(periods) - 1
    for period in range(horizon - 1, -1, -1):
        for resource in range(len(capacity)):
            values[period, resource] = values[period + 1, resource]
        while entry >= 0 and periods[entry] == period:
            best, best_gain = -1, 0.0
            for option in range(first_option[types[entry]], first_option[types[entry] + 1]):
                gain, back = reward[option], min(horizon, period + duration[option])
                possible = True
                for place in range(needs.shape[1]):
                    resource, amount = needs[option, place], amounts[option, place]
                    gain -= amount * (values[period + 1, resource] - values[back, resource])
                    possible &= amount <= capacity[resource]
                if possible and gain > best_gain:
                    best, best_gain = option, gain
            for place in range(needs.shape[1] if best >= 0 else 0):
                if amounts[best, place] > 0:
                    resource = needs[best, place]
                    values[period, resource] += (
                        theta / capacity[resource] * rates[entry] * best_gain
                    )
            entry -= 1
