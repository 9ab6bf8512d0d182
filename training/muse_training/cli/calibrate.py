"""`muse-train calibrate`."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click
from msgspec.structs import fields

from muse_agent.cli.broker_options import broker_options, valid_id
from muse_agent.errors import MuseError
from muse_training.calibration.plan import Plan, check_name, parse_names
from muse_training.cli.options import warn
from muse_training.cli.push import push

if TYPE_CHECKING:
    from muse_agent.mqtt.settings import BrokerSettings
    from muse_agent.remote.client import RemoteAgent
    from muse_training.calibration.folder import Folder

_MINUTES = 5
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
    broker: "BrokerSettings",
) -> None:
    """Teach the agent your own states, in about five minutes.

    Checks the fit, cues shuffled blocks, fits and scores a personal model, and offers to install
    it. The agent needs raw_stream = true and install_models = true under [remote].
    """
    if (labels is None) == (stimuli is None):
        raise click.UsageError("Give either --labels or --stimuli.")
    if labels is not None:
        names, block_s = parse_names(labels, "--labels", 2), _BLOCK_S
    else:
        names, block_s = parse_names(stimuli or "", "--stimuli", 1), _STIMULUS_S
    plan = Plan(names, labels is None, countdown_seconds, block_seconds or block_s, rest_seconds)
    rounds = plan.rounds_in(_MINUTES) if rounds is None else rounds

    from muse_training.calibration.folder import Folder

    subject = None if subject is None else check_name(subject, "--subject")
    data = Folder(folder or Path(f"calibration-{id}"), subject, plan)

    from muse_agent.atomic import write_atomically
    from muse_agent.mqtt.client import connected
    from muse_agent.remote.client import RemoteAgent
    from muse_training.calibration import personal
    from muse_training.recipes import load_recipe

    recipe = load_recipe(recipe_name)
    if rounds:
        with connected(broker, "calibrate") as connection:
            _record(
                RemoteAgent(connection, id), plan, plan.cues(rounds, seed), data, refit, audible
            )

    model, metrics, *_ = personal.fit(recipe, data)
    write_atomically(data.model_path, model)
    warn(warning for warning in metrics.warnings if warning.startswith("Skipped"))
    click.echo(f"{personal.verdict(metrics)}\nThe model is {data.model_path}.")

    if install is None and sys.stdin.isatty():
        install = click.confirm(f"Install it on '{id}'?", personal.works(metrics), err=True)
    if install:
        with connected(broker, "calibrate") as connection:
            push(RemoteAgent(connection, id), data.model_path)
    else:
        click.echo(f"To install it: {_push_command(data.model_path, id, broker)}")


def _push_command(model: Path, id: str, broker: "BrokerSettings") -> str:
    words = ["muse-train", "push", str(model), "--id", id]
    for field in fields(broker):
        if (value := getattr(broker, field.name)) != field.default:
            words += [f"--{field.name.replace('_', '-')}", value]
    return shlex.join(words)


def _record(
    agent: "RemoteAgent", plan: Plan, cues: list[str], data: "Folder", refit: bool, audible: bool
) -> None:
    from muse_training.calibration.session import Calibration, say

    session, done = Calibration(plan, agent.eeg, audible), 0
    if agent.status and agent.status.link != "streaming":
        say(f"Waiting for the headband. {agent.status.problem or 'Switch it on.'}")
    try:
        session.check_fit()
        session.explain(len(cues))
        for cue in cues:
            if refit and done == plan.midway(len(cues)) and session.refit():
                data.next_fit()
            chunks, label = session.block(cue, f"{done + 1} of {len(cues)}")
            data.add(chunks, cue, label)
            done += 1
    except (KeyboardInterrupt, click.Abort):
        say()
        raise Interrupted(f"interrupted. {_kept(done, data)}") from None
    except MuseError as error:
        raise (MuseError(f"{error} {_kept(done, data)}") if done else error) from None
    say("\nThat was the last one. Fitting the model.\n")


def _kept(count: int, data: "Folder") -> str:
    if not count:
        return "No block was finished."
    return f"The finished blocks ({count}) are kept in {data.path}; run this again to add to them."
