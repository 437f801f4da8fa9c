"""An allocation problem, its requests and its stock, and what an action leads to.

`Problem` has the types, whose values may follow `distributions` and are multiples of `units`.
`Requests` is what a policy is asked. An `Inventory` counts the stock. A `Dynamics` turns `actions`
into an `Outcome`: directly, after `probing`, or as `customers` respond to `offers`.
"""
