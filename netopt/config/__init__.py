"""Configs: from YAML to validated settings.

`strict_yaml` parses the text, and `document` applies the overrides. `experiment` validates the config of one run, and
`study` expands `sweep` and `repeats` into several. A caller takes both steps with `plan_of(read(path, overrides))`.
"""
