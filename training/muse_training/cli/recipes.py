"""`muse-train recipes`."""

import click


@click.command("recipes")
@click.argument("name", required=False)
def command(name: str | None) -> None:
    """List the built-in recipes, or print the one called NAME.

    To make your own: muse-train recipes personal > mine.toml
    """
    from muse_agent.errors import MuseError
    from muse_agent.textfile import suggestion
    from muse_training.recipes import BUILT_IN, load_recipe
    from muse_training.reports.text import columns

    if name is None:
        click.echo(columns([(name, load_recipe(name).description) for name in BUILT_IN], "<"))
    elif name in BUILT_IN:
        click.echo(BUILT_IN[name].read_text("utf-8"), nl=False)
    else:
        raise MuseError(f"there is no recipe '{name}'. {suggestion(name, BUILT_IN)}")
