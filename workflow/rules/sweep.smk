rule sweep:
    """One analysis over many cells."""
    input:
        _inputs_of("{study}/{analysis}"),
    output:
        table="<results>/{study}/{analysis}/table.csv",
        summary="<results>/{study}/{analysis}/summary.json",
        about="<results>/{study}/{analysis}/about.json",
    log:
        "<logs>/{study}/{analysis}.log",
    wildcard_constraints:
        study=_build.studies_pattern("sweep"),
    priority: _analysis_priority
    threads: _analysis_threads
    resources:
        mem_mb=2000,
        runtime=240,
    params:
        **_params_of("{study}/{analysis}"),
        kind=_analysis_kind,
    message:
        "{params.kind} {wildcards.study} {wildcards.analysis}"
    shell:
        JOB


rule sweep_shard:
    """A share of the cells of an analysis with `shards`."""
    input:
        _inputs_of("{study}/{analysis}.shard-{shard}"),
    output:
        cells=temp("<temp>/shards/{study}/{analysis}/{shard}.zip"),
    log:
        "<logs>/{study}/{analysis}.shard-{shard}.log",
    wildcard_constraints:
        shard=r"\d+-of-\d+",
    priority: _analysis_priority
    threads: _analysis_threads
    resources:
        mem_mb=2000,
        runtime=240,
    params:
        **_params_of("{study}/{analysis}.shard-{shard}"),
        kind=_analysis_kind,
    message:
        "{params.kind} {wildcards.study} {wildcards.analysis} {wildcards.shard}"
    shell:
        JOB


rule gather:
    """The result of an analysis, from its shards."""
    input:
        _inputs_of("{study}/{analysis}"),
    output:
        table="<results>/{study}/{analysis}/table.csv",
        summary="<results>/{study}/{analysis}/summary.json",
        about="<results>/{study}/{analysis}/about.json",
    log:
        "<logs>/{study}/{analysis}.log",
    wildcard_constraints:
        study=_build.studies_pattern("gather"),
    priority: _analysis_priority
    resources:
        mem_mb=2000,
        runtime=60,
    params:
        **_params_of("{study}/{analysis}"),
    shell:
        JOB


use rule sweep as sweep_to_parquet with:
    output:
        table="<results>/{study}/{analysis}/table.parquet",
        summary="<results>/{study}/{analysis}/summary.json",
        about="<results>/{study}/{analysis}/about.json",
    wildcard_constraints:
        study=_build.studies_pattern("sweep_to_parquet"),


use rule gather as gather_to_parquet with:
    output:
        table="<results>/{study}/{analysis}/table.parquet",
        summary="<results>/{study}/{analysis}/summary.json",
        about="<results>/{study}/{analysis}/about.json",
    wildcard_constraints:
        study=_build.studies_pattern("gather_to_parquet"),
