rule simulate:
    """One analysis that follows a model through time or reads its structure."""
    input:
        _inputs_of("{study}/{analysis}"),
    output:
        table="<results>/{study}/{analysis}/table.csv",
        summary="<results>/{study}/{analysis}/summary.json",
        about="<results>/{study}/{analysis}/about.json",
    log:
        "<logs>/{study}/{analysis}.log",
    wildcard_constraints:
        study=_build.studies_pattern("simulate"),
    priority: _analysis_priority
    threads: _analysis_threads
    resources:
        mem_mb=2000,
        runtime=30,
    params:
        **_params_of("{study}/{analysis}"),
        kind=_analysis_kind,
    message:
        "{params.kind} {wildcards.study} {wildcards.analysis}"
    shell:
        JOB
