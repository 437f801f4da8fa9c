"""An allocation problem, its requests and its stock, and what an action leads to.

`Problem` has the types, whose values may follow `distributions` and are multiples of `units`.
`Requests` is what a policy is asked. An `Inventory` counts the stock. A `Dynamics` turns `actions`
into an `Outcome`: directly, after `probing`, or as `customers` respond to `offers`.

In this package and the others, comments give an array's shape in brackets, with these letters:

    T  the periods of the horizon         K  the traces of an episode's history
    n  the types                          d  the resources
    m  the options of all the types       p  the most options that one type has
    B  the requests of a batch, each from another episode
    q  the most resources that one option takes from
"""
