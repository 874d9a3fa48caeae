"""What a search says, in the terminal and in its report."""

from collections.abc import Sequence

from trailbed.tools.option_lists import format_seeds, format_setting
from trailbed.tools.search.boundary import Boundary
from trailbed.tools.search.finding import Finding, Findings, fresh_seeds
from trailbed.tools.search.jury import Verdict, scenario_of
from trailbed.tools.search.plots import LEGEND, plots_of
from trailbed.tools.search.space import Space
from trailbed.tools.tables import Section, table_of


def scenario_file(label: str) -> str:
    return f"{label}.yaml"


def summarize(
    space: Space, boundaries: Sequence[Boundary], findings: Findings, seeds: Sequence[int]
) -> Section:
    heading = f"From here, on seeds {format_seeds(seeds)}"
    rows = [
        {"Estimator": boundary.label}
        | {key: str(value) for key, value in space.setting_at(ray.point_at(step)).items()}
        | {heading: "it fails" if verdict == Verdict.FAILS else "it cannot be driven"}
        for boundary in boundaries
        for verdict in (Verdict.FAILS, Verdict.UNDRIVABLE)
        for ray, step in boundary.edges(verdict)
    ]
    note = "Where most seeds first fail, along each line out from the mildest corner."
    plots = plots_of(space, boundaries)
    remarks = []
    for boundary in boundaries:
        remarks.append(_conclusion(space, boundary, finding := findings[boundary.label]))
        if finding and space.setting_at(finding.edge) != space.setting_at(finding.point):
            remarks.append(_why_past_the_boundary(space, finding, seeds))
    return Section(
        space.scenario.name,
        remarks,
        [table_of("The boundary, before confirmation", f"{note} {LEGEND * bool(plots)}", rows)]
        if rows
        else [],
        plots,
    )


def _conclusion(space: Space, boundary: Boundary, finding: Finding | None) -> str:
    label = boundary.label
    if finding is not None:
        shrunk, check = scenario_of(finding.content), finding.check
        where = "from" if boundary.rays else "everywhere, even at"
        drive = "on the recording" if shrunk.recording else f"in {shrunk.course().finish:.0f} m"
        seeds = f"on {len(finding.failing_seeds)} of {len(finding.seeds)} seeds"
        return (
            f"{label} fails {where} {format_setting(space.setting_at(finding.point))}. "
            f"{scenario_file(label)} shows it {drive},"
            f"{_events_left(len(shrunk.events), len(space.scenario.events))} "
            f"{seeds if shrunk.depends_on_seed else 'whatever the seed'}. "
            f"{check.name}: {check.complaint}"
        )
    verdicts = {evidence.verdict for evidence in boundary.probes.values()}
    if Verdict.FAILS in verdicts:
        terrain = (
            "" if space.scenario.recording else ", or one terrain for all (--set world.seed=1),"
        )
        return (
            f"{label} failed in the search, but fresh seeds did not confirm it. "
            f"More seeds{terrain} give steadier verdicts."
        )
    if Verdict.HOLDS not in verdicts:
        return f"{label} could not be judged, since the vehicle never got through."
    where = "the vehicle got through" if Verdict.UNDRIVABLE in verdicts else "it was tried"
    return f"{label} held wherever {where}."


def _why_past_the_boundary(space: Space, finding: Finding, seeds: Sequence[int]) -> str:
    edge, point = (format_setting(space.setting_at(at)) for at in (finding.edge, finding.point))
    return (
        f"The threshold to rely on is {point}, where the fresh seeds "
        f"{format_seeds(fresh_seeds(seeds))} confirm the failure. The search's own seeds, "
        f"{format_seeds(seeds)}, already fail at {edge}, as the boundary shows, but the fresh "
        "ones do not. Between the two, the verdict depends on the seed."
    )


def _events_left(left: int, given: int) -> str:
    if left == given:
        return ""
    return f" with {left} of the {given} events," if left else " without any event,"
