"""A diagnosis as a document."""

from tickvar.evaluation.diagnose import MOMENTS, OF_EACH_FORM, Diagnosis, suggestion
from tickvar.reporting import charts
from tickvar.reporting.document import Cell, Chart, Document, Finding, Section, Table, number, p_value, with_p
from tickvar.stats.quiet import quietly
from tickvar.stats.verdicts import UNLIKELY

TESTS = {
    "jarque_bera": ("Jarque–Bera", "normal", "excess kurtosis"),
    "shapiro_wilk": ("Shapiro–Wilk", "normal", "1 − W"),
    "arch_lm": ("ARCH-LM", "no clusters", "R²"),
    "sign_bias": ("Sign bias", "no asymmetry", "fall ÷ rise"),
    "adf": ("ADF", "unit root", "AR root"),
    "phillips_perron": ("Phillips–Perron", "unit root", "AR root"),
    "kpss": ("KPSS", "stationary", "AR root"),
}
MEMORY = {"ljung_box": "Ljung–Box", "hurst": "Hurst's R/S", "lo": "Lo's R/S", "gph": "GPH", "whittle": "Whittle"}
KINDS = {
    "garch": "clustered volatility",
    "gjr": "asymmetric volatility",
    "figarch": "long memory",
    "fiaparch": "asymmetric long memory",
    "t": "fat tails",
    "skewt": "skewed fat tails",
    "empirical": "a law with ties",
    "ar1": "a moving mean",
}
FORMS = ("values", "absolute", "squared")


@quietly()
def diagnose_document(diagnosis: Diagnosis, source: str) -> Document:
    what, values = "residuals" if diagnosis.model else "returns", diagnosis.values
    if diagnosis.model:
        left = any({"model", "mean"} & set(each.options) for each in diagnosis.advice)
        grade, state = ("watch", "still hold a pattern") if left else ("pass", "show no pattern that matters")
        headline = f"The residuals of {diagnosis.model} {state}."
    elif options := suggestion(diagnosis):
        order = [key for key in ("model", "dist", "mean") if key in options]
        kinds, flags = (KINDS[options[key]] for key in order), (f"--{key} {options[key]}" for key in order)
        grade, headline = "unknown", f"These returns call for {' and '.join(kinds)}: try {' '.join(flags)}."
    elif diagnosis.advice:
        grade, headline = "fail", "These do not look like returns."
    else:
        grade, headline = "pass", "These returns show no pattern and no fat tails: a constant variance would do."
    findings, tables = [Finding("watch", "", each.finding) for each in diagnosis.advice], _tables(diagnosis, what)

    def blocks(buckets: int) -> list[Chart | Table]:
        series = charts.lines_over_time(None, {what: values}, buckets)
        note = "Ends that leave the line are tails fatter than a normal's."
        shape = charts.quantile_plot((values - values.mean()) / values.std(), f"standardised {what}", note)
        first = Chart(f"The {what}", series, "Drag to zoom. Every stretch keeps its extremes.", wide=True)
        return [first, shape, tables[0], *charts.correlograms(values, what), *tables[1:]]

    return Document("Diagnosis", source, grade, headline, [Section(source, grade, headline, findings, tables, blocks)])


def _tables(diagnosis: Diagnosis, what: str) -> list[Table]:
    found = {(row["series"], row["test"]): row for row in diagnosis.rows}
    moments = [
        (name.replace("_", " "), number(found["values", name]["statistic"], ",.0f" if name == "count" else ".4g"))
        for name in MOMENTS
    ]
    tests = []
    for test, (name, null, meaning) in TESTS.items():
        row = found["values", test]
        p = {0.01: "≤.01", 0.1: "≥.1"}.get(row["p_value"]) if test == "kpss" else None
        tests.append(
            [name, null, number(row["statistic"], ".4g"), p or p_value(row["p_value"]), number(row["size"]), meaning]
        )
    memory: list[list[str | Cell]] = []
    for test in OF_EACH_FORM:
        rows = [found[form, test] for form in FORMS]
        cells = [
            Cell(
                with_p(number(row["size"], ".3f"), row["p_value"]),
                "watch" if row["p_value"] < UNLIKELY else None,
            )
            for row in rows
        ]
        memory.append([MEMORY[test], *cells])
    note = (
        "Each cell is a size (and its p-value). Ljung–Box's is the largest of 20 autocorrelations. "
        "The others' is d: 0 is short memory, and Hurst's H is d + 0.5."
    )
    return [
        Table("Moments", ("", what), moments, wide=False),
        Table("Tests", ("test", "null", "statistic", "p", "size", "which is"), tests, "A small p rejects the null."),
        Table("Memory", ("test", what, *FORMS[1:]), memory, note),
    ]
