rule run_notebook:
    """A study's chapter, run by papermill."""
    input:
        _inputs_of("{study}/chapter.notebook"),
    output:
        notebook="<reports>/notebooks/{study}.ipynb",
    log:
        "<logs>/{study}/chapter.notebook.log",
    wildcard_constraints:
        study=_build.studies_pattern(),
    priority: _report_priority
    resources:
        mem_mb=2000,
        runtime=30,
    params:
        **_params_of("{study}/chapter.notebook"),
    shell:
        JOB


rule write_html:
    """The report as one page."""
    input:
        _inputs_of("report.html"),
    output:
        page="<reports>/index.html",
    log:
        "<logs>/report.html.log",
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        **_params_of("report.html"),
    shell:
        JOB


rule write_pdf:
    """The report to print."""
    input:
        _inputs_of("report.pdf"),
    output:
        document="<reports>/report.pdf",
    log:
        "<logs>/report.pdf.log",
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        **_params_of("report.pdf"),
    shell:
        JOB
