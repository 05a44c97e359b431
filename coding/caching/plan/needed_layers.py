"""The layers that each user must decode when none lies on top of another, as under TDMA."""

from cachecast.coding.caching.plan.plan import Plan
from cachecast.phy.theory.asymptotic import asymptotic_slots, layer_listeners


def needed_layers(plan: Plan) -> tuple[tuple[int, ...], ...]:
    """Per user, in order: its own layers, and those that its file or its rows come from."""
    return plan.needed_layers


def tdma_power(plan: Plan) -> float:
    """The least total power that carries the plan's layers in time slots, as n → ∞."""
    rates = plan.row_rates, plan.column_rates
    layers = layer_listeners(plan.network.noise, plan.owners, needed_layers(plan), *rates)
    return asymptotic_slots(layers)[1]
