"""Every headband in a terminal: a live screen, or a line for each change when piped."""

import sys
import time
from collections.abc import Iterator
from datetime import datetime

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from muse_agent.viewers.model_view import ModelView, TrialView
from muse_agent.viewers.view import RecentEvent, View
from muse_agent.viewers.viewer import Snapshot, Viewer
from muse_agent.viewers.wearing_view import in_words

_REFRESH_S = 0.25
_TONES = {"answer": "green", "unsure": "yellow", "trouble": "red", "idle": "default"}
_CONTACTS = {"good": "green", "fair": "yellow", "bad": "red", None: "dim"}
# Each label has a pattern as well as a colour, for terminals and readers that do not distinguish
# colours.
_MARKS = [("█", "blue"), ("▒", "magenta"), ("▄", "cyan"), ("▀", "green"), ("▓", "yellow")]
_HISTORY_S = 60
_PANEL_ROWS = 23


def watch(viewer: Viewer) -> None:
    """Runs until interrupted."""
    console = Console()
    if not (sys.stdout.isatty() and console.is_interactive):
        lines = Lines()
        while True:
            for line in lines.changes(viewer.snapshot()):
                print(datetime.now().astimezone().isoformat(timespec="seconds"), line, flush=True)
            time.sleep(_REFRESH_S)
    with Live(console=console, screen=True, auto_refresh=False) as live:
        while True:
            live.update(screen(viewer.snapshot(), console.width, console.height), refresh=True)
            time.sleep(_REFRESH_S)


class Lines:
    """Turns snapshots into `ID KIND: TEXT` for what differs from the last one."""

    def __init__(self) -> None:
        self._shown: set[tuple[str, int]] = set()

    def changes(self, snapshot: Snapshot) -> list[str]:
        current = [(f"- broker: {snapshot.notice}", 0)] if snapshot.notice else []
        current += [line for view in snapshot.headbands for line in self._describe(view)]
        shown, self._shown = self._shown, set(current)
        return [text for text, serial in current if (text, serial) not in shown]

    def _describe(self, view: View) -> Iterator[tuple[str, int]]:
        if view.tone == "answer":
            yield f"{view.id} label: {view.headline}", 0
        else:
            yield f"{view.id} no label: {view.headline}. {view.detail}", 0
        for model in view.models:
            yield f"{view.id} model {model.name}: {_model(model)}", 0
        if view.trial:
            yield f"{view.id} trial: {_trial(view.trial)}", view.trial.sample
        if view.hint:
            fit = " ".join(f"{name}={grade}" for name, grade in view.contact.items() if grade)
            yield f"{view.id} contact: {fit}{'. ' if fit else ''}{view.hint}", 0
        for kind, notes in [("not usable", view.unusable), ("unheard", view.unheard)]:
            yield from ((f"{view.id} {kind}: {note}", 0) for note in notes)
        for name, text in view.facts.items():
            yield f"{view.id} {name.lower()}: {text}", 0
        if view.warning:
            yield f"{view.id} warning: {view.warning}", 0
        for name in ("Pulse", "Head"):  # The tilt changes every second.
            if name in view.body:
                yield f"{view.id} {name.lower()}: {view.body[name]}", 0
        if view.wearings:
            yield f"{view.id} last wearing: {in_words(view.wearings[0])}", 0
        for gesture in reversed(view.gestures):
            yield f"{view.id} gesture: {gesture.name}", gesture.sample
        for event in reversed(view.events):
            yield f"{view.id} event: {event.name}", event.sample


def screen(snapshot: Snapshot, width: int, height: int) -> RenderableType:
    """A panel for each headband if they fit, else a row. All text is `Text`, so none is markup."""
    views = snapshot.headbands
    if not views:
        body: list[RenderableType] = [Text(snapshot.notice)]
    elif len(views) == 1 or sum(_PANEL_ROWS + len(view.models) for view in views) < height:
        body = [_panel(view, width) for view in views]
    else:
        body = [_rows(views)]
    return Group(*body, Text("Ctrl-C quits.", "dim"))


def _rows(views: list[View]) -> Table:
    table = Table("Id", "Now", " ".join(views[0].contact), "Gesture", "Battery", "Link", box=None)
    for column in table.columns:
        column.no_wrap = True
    for view in views:
        table.add_row(
            Text(view.id),
            Text(view.headline[:30], _TONES[view.tone]),
            Text(" ").join(Text(grade or "-", _CONTACTS[grade]) for grade in view.contact.values()),
            _recent(view.gestures[:1]) or Text("-"),
            Text(view.facts.get("Battery", "-"), "red" if view.warning else ""),
            Text(view.facts.get("Link", "-")),
        )
        for model in view.models:
            table.add_row(Text(f"  {model.name}"), Text(model.headline[:30], _TONES[model.tone]))
    return table


def _panel(view: View, width: int) -> Panel:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="dim", no_wrap=True)
    grid.add_column(overflow="fold")
    now = Text.assemble((view.headline, f"bold {_TONES[view.tone]}"), "  ", view.detail)
    grid.add_row("Now", now)
    if view.warning:
        grid.add_row("Warning", Text(view.warning, "bold red"))
    for kind, notes in [("Not usable", view.unusable), ("Unheard", view.unheard)]:
        if notes:
            grid.add_row(kind, Text("\n".join(notes), "yellow"))
    for model in view.models:
        grid.add_row(Text(f"Model {model.name[:20]}"), Text(_model(model), _TONES[model.tone]))
    if view.trial:
        grid.add_row("Latest trial", Text(f"{view.trial.age_s} s ago, {_trial(view.trial)}"))
    if view.history:
        grid.add_row(f"Last {_HISTORY_S} s", _history(view, max(10, min(_HISTORY_S, width - 20))))
    if view.hint:
        grades = (
            Text(f"{c} {grade or '-'}", _CONTACTS[grade]) for c, grade in view.contact.items()
        )
        grid.add_row("Contact", Text("  ").join(grades) + Text(f"\n{view.hint}"))
    if view.needed_hint:
        grid.add_row("", Text(view.needed_hint))
    if bands := [f"{band} {p} %" for band, p in view.bands_percent.items() if p is not None]:
        grid.add_row("Power", Text("  ".join(bands)))
    if view.hint or view.gestures:
        grid.add_row("Gestures", _recent(view.gestures[:3]) or Text("none lately", "dim"))
    if view.events:
        grid.add_row("Blinks, jaw", _recent(view.events[:3], fresh=""))
    if "Pulse" in view.body:
        grid.add_row("Pulse", Text(view.pulse_hint or view.body["Pulse"]))
    if "Head" in view.body:
        grid.add_row("Head", Text(f"{view.body['Head']}, {view.body['Tilt']}"))
    for name, text in view.facts.items():
        grid.add_row(name, Text(text))
    if view.wearings:
        grid.add_row("Last wearing", Text(in_words(view.wearings[0])))
    return Panel(grid, title=Text(view.id, "bold"), title_align="left")


def _recent(events: list[RecentEvent], fresh: str = "bold reverse") -> Text:
    """The events in one line. A new one is highlighted, for a wearer who is practising."""
    return Text(", ").join(
        Text(f"{event.name} {event.age_s} s ago", fresh if event.age_s < 2 else "")
        for event in events
    )


def _model(model: ModelView) -> str:
    """A model's line, without the confidence, which changes with every answer."""
    text = model.headline if model.tone == "answer" else f"{model.headline}. {model.detail}".strip()
    return f"{text} (settled state: {model.state})" if model.state else text


def _trial(trial: TrialView) -> str:
    return f"{trial.model} on marker '{trial.marker}': {trial.headline}. {trial.detail}".strip()


def _history(view: View, cells: int) -> Text:
    marks = {label: _MARKS[i % len(_MARKS)] for i, label in enumerate(view.labels)}
    strip, key = Text(), {}
    for cell in range(cells):
        age_s = _HISTORY_S * (1 - (cell + 0.5) / cells)
        run = next((run for run in view.history if run.to_s <= age_s < run.from_s), None)
        if run is None:
            strip.append(" ")
            continue
        if run.label:
            name, mark = run.label, marks[run.label]
        else:
            name, mark = ("no label", ("·", "dim")) if run.worn else ("not worn", ("_", "dim"))
        strip.append(*mark)
        key[name] = Text.assemble(mark, f" {name}")
    return strip + Text("\n") + Text("  ").join(key[name] for name in sorted(key))
