rule draw_figures:
    """A study's figures/ and tables/, with the list of them."""
    input:
        _inputs_of("{study}/figures"),
    output:
        manifest="<results>/{study}/outputs.json",
    log:
        "<logs>/{study}/figures.log",
    wildcard_constraints:
        study=_build.studies_pattern(),
    priority: _report_priority
    resources:
        mem_mb=4000,
        runtime=30,
    params:
        **_params_of("{study}/figures"),
    shell:
        JOB


rule judge_claims:
    """A study's claims, each with its computed value and its verdict."""
    input:
        _inputs_of("{study}/claims"),
    output:
        claims="<results>/{study}/claims.csv",
    log:
        "<logs>/{study}/claims.log",
    wildcard_constraints:
        study=_build.studies_pattern(),
    priority: _report_priority
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        **_params_of("{study}/claims"),
    shell:
        JOB


rule check:
    """Fails if a claim differs."""
    input:
        _inputs_of("claims.check"),
    log:
        "<logs>/claims.check.log",
    localrule: True
    resources:
        mem_mb=500,
        runtime=5,
    params:
        **_params_of("claims.check"),
    shell:
        JOB
