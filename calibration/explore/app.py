"""What the page does. The browser decides which answer is shown: see assets/answers.js."""

import re
from http import HTTPStatus
from pathlib import Path
from typing import Any

from dash import ALL, MATCH, ClientsideFunction, Dash, Input, Output, State, ctx, html, no_update
from flask import Flask, Response, request
from plotly.io.json import to_json_plotly

from tbcalib import InputError, Scenario
from tbcalib.explore import results
from tbcalib.explore.page import identity, layout
from tbcalib.explore.session import Answer, Explorer, Question, Superseded, free_name
from tbcalib.notes import Level, cautions_among

EVERY_CONTROL = identity("control", ALL), "value"
Kept = dict[str, dict[str, Any]]
"""Scenarios as they are written, by name."""


def _view(answer: Answer, *, final: bool) -> dict[str, Any]:
    """The parts of the page."""
    first = next(iter(answer.previews.values()))
    stage = f"Final, on {first.draws:,} draws." if final else f"First answer, on {first.draws} draws. Refining\u2026"
    notes = list(dict.fromkeys(note for preview in answer.previews.values() for note in preview.notes))
    cautions = len(cautions_among(notes))
    plural = "s" if cautions > 1 else ""
    headline = results.headline(first) if answer.has_parts else "Move a slider to try something."
    return {
        "status": [html.B(headline), " ", stage],
        "totals": results.totals(answer.previews),
        "charts": results.charts(answer.previews),
        "notes": [html.Li(str(note), className="caution" if note.level is Level.CAUTION else "") for note in notes],
        "cautions": f" This scenario has {cautions} caution{plural}, under its results." if cautions else "",
    }


def _add_answers(server: Flask, explorer: Explorer, path: str) -> None:
    """The page asks for answers itself, and not by Dash's callbacks: it must number them, and see a request fail."""

    def reply(stage: str) -> Response:
        try:
            answer = explorer.answer(Question(**request.get_json()), quick=stage == "rough")
        except Superseded:
            return Response(status=HTTPStatus.NO_CONTENT)
        view = None if answer.faults else _view(answer, final=stage == "final")
        return Response(to_json_plotly({"faults": answer.faults, "view": view}), mimetype="application/json")

    server.add_url_rule(f"{path}answers/<any(rough, final):stage>", view_func=reply, methods=["POST"])


def _add_scripts(app: Any) -> None:
    """The functions of assets/answers.js, and what calls each."""

    def in_browser(name: str, *wiring: Any, **options: Any) -> None:
        app.clientside_callback(ClientsideFunction("answers", name), *wiring, **options)

    pair = [(identity(kind, MATCH), "value") for kind in ("control", "slider")]
    in_browser("follow", [Output(*part) for part in pair], [Input(*part) for part in pair], prevent_initial_call=True)
    in_browser("ask", Input(*EVERY_CONTROL), Input("compared", "value"), State("kept", "data"))
    in_browser("rename", Input("offered", "data"), prevent_initial_call=True)
    in_browser("listen", Input("beat", "n_intervals"))


def _scenario_on_page(explorer: Explorer) -> Scenario:
    values = {item["id"]["key"]: item.get("value") for item in ctx.states_list[0]}
    if explorer.controls.faults(values) or not (scenario := explorer.controls.scenario(values)).has_parts:
        raise InputError("Move a slider first, and mend any marked control.")
    return scenario


def _acted(explorer: Explorer, button: str, kept: Kept, compared: list[str]) -> dict[str, Any]:
    """What a button changes on the page."""
    scenario = _scenario_on_page(explorer)
    name = scenario.name
    if button == "download":
        stem = re.sub(r"[^\w-]+", "_", name).strip("_") or "scenario"
        return {"done": f"Downloaded {stem}.toml.", "file": {"content": scenario.to_toml(), "filename": f"{stem}.toml"}}
    if name in kept and not Scenario(**kept[name]).is_same(scenario):
        offered = free_name(name, list(kept))
        text = f'There is another scenario called "{name}". The name is now "{offered}": press again to use that.'
        return {"done": html.Span(text, className="fault"), "name": offered}
    kept = kept | {name: scenario.to_dict()}
    if button == "add":
        done = " ".join([f'"{name}" is now in the run: in its tables, and in its report.', *explorer.add(scenario)])
        return {"done": done, "kept": kept, "options": list(kept)}
    return {
        "done": f'Kept "{name}".',
        "kept": kept,
        "options": list(kept),
        "compared": list(dict.fromkeys([*compared, name])),
    }


def _add_buttons(app: Any, explorer: Explorer) -> None:
    outputs = {
        "done": Output("done", "children"),
        "file": Output("file", "data"),
        "kept": Output("kept", "data"),
        "options": Output("compared", "options"),
        "compared": Output("compared", "value"),
        "name": Output("offered", "data"),
    }

    def act(*given: Any) -> list[Any]:
        try:
            changed = _acted(explorer, ctx.triggered_id, *given[-2:])
        except InputError as error:
            changed = {"done": html.Span(str(error), className="fault")}
        return [changed.get(name, no_update) for name in outputs]

    app.callback(
        list(outputs.values()),
        [Input(name, "n_clicks") for name in ("keep", "download", "add")],
        [State(*EVERY_CONTROL), State("kept", "data"), State("compared", "value")],
        running=[
            (Output("add", "disabled"), True, False),
            (Output("add", "children"), "Adding\u2026", "Add to the run"),
        ],
        prevent_initial_call=True,
    )(act)


def make_app(explorer: Explorer, server: Flask, path: str) -> Any:
    """All its addresses begin with `path`."""
    assets = str(Path(__file__).with_name("assets"))
    app = Dash(
        __name__, server=server, title="tbcalib", update_title=None, assets_folder=assets, url_base_pathname=path
    )
    app.index_string = app.index_string.replace("<html>", '<html lang="en">')
    app.layout = layout(explorer.fit, explorer.controls)
    _add_answers(server, explorer, path)
    _add_buttons(app, explorer)
    _add_scripts(app)
    return app
