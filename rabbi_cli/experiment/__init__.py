"""The spec of an experiment, from its YAML to the settings that a run simulates.

`load` reads a spec into a `document`, to which `edits` applies `--set`. `variants` then makes a
document for each of the `instances` at each point of the `sweep`. It checks each against the
`schema`, and builds its `settings` and its `policy_entries`.
"""
