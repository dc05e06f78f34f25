rule locate_folders:
    """Not a target: it tells shoal where Snakemake puts each folder, given pathvars and a module's prefix."""
    input:
        results="<results>",
        reports="<reports>",
        state="<temp>",


# A job on a cluster node reads this file too, and must change nothing.
with exiting_on_mistakes(config):
    _build = Build(_settings, Folders(*map(str, rules.locate_folders.input)))
    if _build.is_main:
        SESSION.start(_build, workflow)


envvars:
    _build.variable,
