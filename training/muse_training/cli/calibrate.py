"""`muse-train calibrate`."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click
from msgspec.structs import fields

from muse_agent.cli.broker_options import broker_options, valid_id
from muse_agent.errors import MuseError, printable
from muse_training.calibration.plan import Plan, check_name, parse_names
from muse_training.cli.options import warn
from muse_training.cli.push import push

if TYPE_CHECKING:
    from muse_agent.mqtt.settings import BrokerSettings
    from muse_agent.remote.client import RemoteAgent
    from muse_training.calibration.folder import Folder
    from muse_training.calibration.session import Calibration
    from muse_training.datasets.labels import Row
    from muse_training.evaluation.cross_validation import Metrics
    from muse_training.recipes import Recipe

_MINUTES = 5
_DEFAULT_NAME = "personal"
_BLOCK_S, _STIMULUS_S = 20, 10


class Interrupted(MuseError):
    """The wearer pressed Ctrl-C."""

    exit_code = 130


@click.command("calibrate", context_settings={"show_default": True})
@click.option("--id", required=True, callback=valid_id, help="The headband's id in the topics.")
@click.option("--labels", metavar="A,B", help="The states to teach, such as relaxed,focused.")
@click.option("--stimuli", metavar="A,B", help="Trial mode: cue these, and have each one rated.")
@click.option(
    "--folder",
    type=click.Path(file_okay=False, path_type=Path),
    help="The data set to make or add to.  [default: calibration-ID]",
)
@click.option("--subject", metavar="NAME", help="The wearer, in a folder that several share.")
@click.option(
    "--rounds",
    type=click.IntRange(0, 200),
    help=f"Blocks of each name; 0 only fits the folder.  [default: {_MINUTES} minutes' worth]",
)
@click.option(
    "--block-seconds",
    type=click.IntRange(3, 600),
    help=f"Length of a block.  [default: {_BLOCK_S}, or {_STIMULUS_S} in trial mode]",
)
@click.option("--countdown-seconds", type=click.IntRange(1, 600), default=5, help="Before a block.")
@click.option("--rest-seconds", type=click.IntRange(0, 600), default=5, help="After a stimulus.")
@click.option("--recipe", "recipe_name", default="personal", help="A recipe's name or file.")
@click.option("--seed", type=int, help="Repeat an order of cues.")
@click.option("--refit/--no-refit", default=True, help="Take the headband off and on midway.")
@click.option("--sound/--no-sound", "audible", default=True, help="Tones at a block's two ends.")
@click.option(
    "--install/--no-install",
    default=None,
    show_default=False,
    help="Install the model, whatever its score, or do not.  [default: ask]",
)
@click.option(
    "--name",
    metavar="NAME",
    help="Install it under this name beside the main model, instead of in its place.",
)
@click.option(
    "--redo/--no-redo",
    default=None,
    show_default=False,
    help="Record again any block that disagrees with the others of its label.  [default: ask]",
)
@broker_options()
def command(
    id: str,
    labels: str | None,
    stimuli: str | None,
    folder: Path | None,
    subject: str | None,
    rounds: int | None,
    block_seconds: int | None,
    countdown_seconds: int,
    rest_seconds: int,
    recipe_name: str,
    seed: int | None,
    refit: bool,
    audible: bool,
    install: bool | None,
    name: str | None,
    redo: bool | None,
    broker: "BrokerSettings",
) -> None:
    """Teach the agent your own states, in about five minutes.

    Checks the fit, cues shuffled blocks, fits and scores a personal model, and offers to install
    it beside the main model or in its place. The agent needs raw_stream = true and
    install_models = true under [remote].
    """
    if (labels is None) == (stimuli is None):
        raise click.UsageError("Give either --labels or --stimuli.")
    if labels is not None:
        names, block_s = parse_names(labels, "--labels", 2), _BLOCK_S
    else:
        names, block_s = parse_names(stimuli or "", "--stimuli", 1), _STIMULUS_S
    plan = Plan(names, labels is None, countdown_seconds, block_seconds or block_s, rest_seconds)
    rounds = plan.rounds_in(_MINUTES) if rounds is None else rounds

    from muse_agent.mqtt.names import check_id
    from muse_training.calibration.folder import Folder

    name = None if name is None else check_id(name, "model name")
    subject = None if subject is None else check_name(subject, "--subject")
    data = Folder(folder or Path(f"calibration-{id}"), subject, plan)

    from muse_training.calibration import personal
    from muse_training.recipes import load_recipe

    recipe = load_recipe(recipe_name)
    if rounds:
        with _session(broker, id, plan, data, audible) as session:
            _record(session, plan, plan.cues(rounds, seed), data, refit)
    metrics = _fit(recipe, data)
    # A rating that differs from the others is the wearer's opinion, not a mistake to correct.
    odd = [] if plan.rated else personal.blocks_to_redo(metrics, data)
    if redone := bool(odd) and _agreed(redo, "Record it again now?", default=True):
        with _session(broker, id, plan, data, audible) as session:
            _record_again(session, odd, data)
        metrics = _fit(recipe, data)
    elif odd:
        click.echo("To record it again, run this with --rounds 0 --redo.", err=True)
    warn(warning for warning in metrics.warnings if warning.startswith("Skipped"))
    click.echo(f"{personal.verdict(metrics, redone)}\nThe model is {data.model_path}.")

    if not _agreed(install, f"Install it on '{id}'?", personal.works(metrics)):
        command = _push_command(data.model_path, id, broker)
        click.echo(f"To install it: {command}" + (f" --name {name}" if name else ""))
        if not name:
            click.echo(f"That replaces the main model. To keep both, add --name {_DEFAULT_NAME}.")
        return
    beside = f"Keep the main model, and run this one beside it as '{_DEFAULT_NAME}'?"
    if install is None and not name and click.confirm(beside, True, err=True):
        name = _DEFAULT_NAME
    with _agent(broker, id) as agent:
        push(agent, data.model_path, name)


def _agreed(flag: bool | None, question: str, default: bool) -> bool:
    """What a flag says, or else the user's answer. With nobody to ask, the answer is no."""
    if flag is None:
        return sys.stdin.isatty() and click.confirm(question, default, err=True)
    return flag


def _fit(recipe: "Recipe", data: "Folder") -> "Metrics":
    """Fit and save the model, and name the blocks that disagree."""
    from muse_agent.atomic import write_atomically
    from muse_training.calibration import personal

    model, metrics, *_ = personal.fit(recipe, data)
    write_atomically(data.model_path, model)
    warn(map(str, metrics.odd_blocks))
    return metrics


def _push_command(model: Path, id: str, broker: "BrokerSettings") -> str:
    words = ["muse-train", "push", str(model), "--id", id]
    for field in fields(broker):
        if (value := getattr(broker, field.name)) != field.default:
            words += [f"--{field.name.replace('_', '-')}", value]
    return shlex.join(words)


@contextmanager
def _agent(broker: "BrokerSettings", id: str) -> Iterator["RemoteAgent"]:
    from muse_agent.mqtt.client import connected
    from muse_agent.remote.client import RemoteAgent

    with connected(broker, "calibrate") as connection:
        yield RemoteAgent(connection, id)


@contextmanager
def _session(
    broker: "BrokerSettings", id: str, plan: Plan, data: "Folder", audible: bool
) -> Iterator["Calibration"]:
    """A calibration whose fit has been checked. If it stops early, the error says what is kept."""
    from muse_training.calibration.session import Calibration, say

    with _agent(broker, id) as agent:
        if agent.status and agent.status.link != "streaming":
            say(f"Waiting for the headband. {agent.status.problem or 'Switch it on.'}")
        session = Calibration(plan, agent.eeg, audible)
        try:
            session.check_fit()
            yield session
        except (KeyboardInterrupt, click.Abort):
            say()
            raise Interrupted(f"interrupted. {_kept(data)}") from None
        except MuseError as error:
            raise (MuseError(f"{error} {_kept(data)}") if data.n_added else error) from None
    say("\nThat was the last one. Fitting the model.\n")


def _record(
    session: "Calibration", plan: Plan, cues: list[str], data: "Folder", refit: bool
) -> None:
    session.explain(len(cues))
    for done, cue in enumerate(cues):
        if refit and done == plan.midway(len(cues)) and session.refit():
            data.next_fit()
        chunks, label = session.block(cue, f"{done + 1} of {len(cues)}")
        data.add(chunks, cue, label)


def _record_again(session: "Calibration", blocks: list["Row"], data: "Folder") -> None:
    """An old block is set aside only once the one that replaces it is saved."""
    for number, old in enumerate(blocks, 1):
        chunks, label = session.block(old.label, f"Again, {number} of {len(blocks)}")
        data.add(chunks, old.label, label)
        data.set_aside(old)
        click.echo(printable(f"  That replaces {old.file}, whose row is now a comment."), err=True)


def _kept(data: "Folder") -> str:
    if not data.n_added:
        return "No block was finished."
    return (
        f"The finished blocks ({data.n_added}) are kept in {data.path}; "
        "run this again to add to them."
    )
