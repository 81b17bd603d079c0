"""Everything between a config and its folder.

The package is not called `run`, because importing it would then replace the function `sampler_cli.run`.
"""
