"""Loads a headband's models, swaps them in its pipeline, and says how each one is."""

import asyncio
import logging
import time
from collections.abc import Callable

from muse_agent.daemon.settings import HeadbandSettings
from muse_agent.errors import ModelError, SettingsError, printable
from muse_agent.messages import Message, ModelStatus
from muse_agent.model.runner import Model
from muse_agent.pipeline import Pipeline
from muse_agent.remote.model_store import ModelStores

log = logging.getLogger(__name__)

# A model that failed on some signal stays named in the status for this long.
_FAILURE_SHOWN_S = 600.0


def load_main(stores: ModelStores) -> Model:
    """The main model. Raises SettingsError, since a restart would not mend a bad one."""
    try:
        return stores.main.load(settle=True)
    except ModelError as error:
        raise SettingsError(str(error)) from None


class Models:
    """One headband's models. The main one's name is None. A further one can fail alone.

    Args:
        on_change: Called after each change, with the messages that it gave rise to.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        stores: ModelStores,
        headband: HeadbandSettings,
        on_change: Callable[[list[Message]], None],
    ) -> None:
        self._pipeline, self._stores, self._on_change = pipeline, stores, on_change
        self._markers = {None: headband.markers} | {m.name: m.markers for m in headband.models}
        self._further: dict[str, Model] = {}
        self._switched_off: set[str] = set()
        self._refused: dict[str | None, str] = {}
        self._failed: dict[str | None, tuple[str, float]] = {}
        pipeline.set_model(pipeline.model, markers=headband.markers)
        stores.settle_unused()
        for name in stores.names():
            try:
                self._set(stores.get(name).find(settle=True), name)
            except ModelError as error:
                self._refuse(name, error)

    @property
    def names(self) -> list[str]:
        """The name of every further model, whether or not it runs."""
        return sorted({*self._further, *filter(None, self._refused)})

    @property
    def problems(self) -> list[str]:
        found = {name: self._problem(name) for name in (None, *self.names)}
        return [_named(name, text) for name, text in found.items() if text]

    def statuses(self) -> dict[str, ModelStatus]:
        statuses = {}
        for name in self.names:
            manifest = self._further[name].manifest if name in self._further else None
            statuses[name] = ModelStatus(
                model=manifest.name if manifest else None,
                labels=list(manifest.labels) if manifest else [],
                channels=list(manifest.channels) if manifest else [],
                per_trial=bool(manifest and manifest.trial),
                enabled=name not in self._switched_off,
                problem=self._problem(name),
            )
        return statuses

    def swap(self, model: Model | None, name: str | None) -> None:
        """Run this model under that name from now on. None removes a further one."""
        self._on_change(self._set(model, name))

    def enable(self, name: str, enabled: bool) -> None:
        """Switch a further model on or off. One that is off costs no CPU, and has no state."""
        if enabled == (name in self._switched_off):
            self._switched_off ^= {name}
            self._on_change(self._run(name))

    async def reload(self) -> None:
        """Read every model again. One that is refused leaves the running one in its place."""
        for name in None, *sorted({*self.names, *self._stores.names()}):
            try:
                model = await asyncio.to_thread(self._stores.get(name).find, settle=True)
                self.swap(model, name)
                if model:
                    log.info("%s: reloaded the model %r", self._pipeline.id, model.manifest.name)
            except ModelError as error:
                self._refuse(name, error)
                self._on_change([])

    def note_failure(self, name: str, error: Exception) -> None:
        """A further model has raised this while it ran."""
        cause = printable(f"{type(error).__name__}: {error}")[:200]
        text = f"it failed to run ({cause}). Export it again, or remove it."
        if not self._problem(name):
            log.error("%s: %s", self._pipeline.id, _named(name, text), exc_info=error)
        self._failed[name] = text, time.monotonic()

    def _problem(self, name: str | None) -> str | None:
        text, failed_s = self._failed.get(name, (None, 0.0))
        recent = time.monotonic() - failed_s < _FAILURE_SHOWN_S
        return self._refused.get(name) or (text if recent else None)

    def _refuse(self, name: str | None, error: ModelError) -> None:
        stays = name is None or name in self._further
        lead = "the old model stays, as the new one was refused" if stays else "it cannot be loaded"
        self._refused[name] = f"{lead}: {error}"
        log.warning("%s: %s", self._pipeline.id, _named(name, self._refused[name]))

    def _set(self, model: Model | None, name: str | None) -> list[Message]:
        self._refused.pop(name, None)
        self._failed.pop(name, None)
        if name is None:
            messages = self._pipeline.set_model(
                model or self._pipeline.model, None, self._markers[None]
            )
            return [*messages, self._pipeline.state()]
        if model:
            self._further[name] = model
        else:
            self._further.pop(name, None)
            self._switched_off.discard(name)
        return self._run(name)

    def _run(self, name: str) -> list[Message]:
        """Make the pipeline agree with what is wanted under that name."""
        pipeline = self._pipeline
        if name in self._switched_off or name not in self._further:
            return [*pipeline.remove_model(name)]
        messages = pipeline.set_model(self._further[name], name, self._markers.get(name))
        return [*messages, pipeline.models[name].state()]


def _named(name: str | None, problem: str) -> str:
    return f"the model '{name}': {problem}" if name else problem
